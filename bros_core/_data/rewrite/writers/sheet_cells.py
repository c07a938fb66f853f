"""A label as the XML of a worksheet's cell. Text is stored as text, and so is never run."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

from bros_core._data.base.checks import quoted
from bros_core._data.rewrite.writers.sheet_xml import Element
from bros_core._data.tables.cells import read_cell
from bros_core._errors import DataError

_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_DIGITS = 15
"""A spreadsheet keeps no more of a number."""


class Value(NamedTuple):
    cell: str
    """As the reader found it."""
    kind: str
    stored: str
    style: str | None
    book: Path

    @property
    def is_date(self) -> bool:
        """A date is a number, which only its style makes a date."""
        return self.kind == "n" and read_cell(self.cell).kind != "number"


def value_of(cell: Element, text: str, book: Path) -> Value:
    stored, own = cell.child("v"), cell.attributes
    return Value(text, own.get("t", "n"), stored.text if stored else "", own.get("s"), book)


def cell_xml(cell: Element, place: str, old: Value, name: str, example: Value | None) -> str:
    new = example or _like(old, name)
    # Shared strings and styles are numbered by each workbook for itself.
    is_own = new.book == old.book
    is_kept = new.kind in ("s", "n", "b", "d") and (is_own or not (new.kind == "s" or new.is_date))
    style = new.style if is_own and (old.is_date or new.is_date) else old.style
    style = None if old.is_date and not (is_own and example) else style
    attributes = {"r": place, "s": style, "t": new.kind if is_kept else "inlineStr"}
    given = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items() if value)
    p = cell.prefix
    if is_kept:
        return f"<{p}c{given}><{p}v>{escape(new.stored)}</{p}v></{p}c>"
    if _NOT_XML.search(new.cell):
        raise DataError(f"a workbook cannot hold the label {quoted(new.cell)}. Rename that class.")
    text = escape(new.cell, {"\r": "&#13;"})
    return f"<{p}c{given}><{p}is><{p}t>{text}</{p}t></{p}is></{p}c>"


def _like(old: Value, name: str) -> Value:
    """For a class that the file lacks: a value of the old one's type, if one has that name."""
    if old.kind == "b" and name in ("True", "False"):
        return old._replace(cell=name, stored=str(int(name == "True")))
    with suppress(ValueError):
        is_number = f"{float(name):.{_DIGITS}g}" == name and name[-1].isdigit()
        if is_number and old.kind == "n" and not old.is_date:
            return old._replace(cell=name, stored=name)
    return old._replace(cell=name, kind="inlineStr")
