"""Keeping a workbook's formulas sound when cells go or change."""

import re
import zipfile
from collections.abc import Iterator
from xml.sax.saxutils import escape

from openpyxl.formula.translate import Translator
from openpyxl.utils import range_boundaries

from bros_core._data.rewrite.archives import zip_pieces
from bros_core._data.rewrite.writers.sheet_xml import Element
from bros_core._errors import DataError

_REFERRING = re.compile(
    rb"<(?:\w+:)?(f|formula\d?|definedName(?![^>]*_FilterDatabase)|worksheetSource|hyperlink"
    rb"|conditionalFormatting|dataValidation|drawing|legacyDrawing|mergeCell|tablePart|brk"
    rb"|protectedRange)[\s/>]"
)
_CHAIN = re.compile(rb"<[^<>]*calcChain\.xml[^<>]*/>")


def referring(book: zipfile.ZipFile) -> set[str]:
    """The kinds of element in the workbook that name cells by their place. `f` is a formula."""
    found = {"macro" for name in book.namelist() if name.endswith("vbaProject.bin")}
    for info in book.infolist():
        if info.filename.endswith(".xml") and "sharedStrings" not in info.filename:
            rest = b""
            for piece in zip_pieces(book, info):
                whole, _, end = (rest + piece).rpartition(b">")
                found.update(name.decode() for name in _REFERRING.findall(whole + b">"))
                rest = end[-1000:]
    return found


def changed_parts(book: zipfile.ZipFile, *, lost: bool) -> Iterator[tuple[str, bytes | None]]:
    """Asks for a new calculation. The chain of formulas may name none that is `lost`."""
    old = book.read("xl/workbook.xml")
    plain = re.sub(rb"""\s+fullCalcOnLoad=["']\w+["']""", b"", old)
    new = re.sub(rb"<(\w+:)?calcPr\b", rb'\g<0> fullCalcOnLoad="1"', plain)
    if not re.search(rb"""fullCalcOnLoad=["'](1|true)""", old):
        yield "xl/workbook.xml", new
    if lost and "xl/calcChain.xml" in book.namelist():
        yield "xl/calcChain.xml", None
        for name in ("[Content_Types].xml", "xl/_rels/workbook.xml.rels"):
            yield name, _CHAIN.sub(b"", book.read(name))


class Formulas:
    """Follows the formulas of a sheet, cell by cell."""

    def __init__(self) -> None:
        self.lost = False
        self._orphaned: dict[str | None, Translator] = {}
        self._arrays: list[tuple[str, tuple[int, ...]]] = []

    def see(self, formula: Element) -> None:
        span = formula.attributes.get("ref", "")
        if formula.attributes.get("t") in ("array", "dataTable") and ":" in span:
            left, top, right, bottom = (bound or 0 for bound in range_boundaries(span))
            if (left, top) != (right, bottom):
                self._arrays.append((span, (left, top, right, bottom)))

    def check_free(self, line: int, column: int | None) -> None:
        """Without a column, the whole row goes."""
        for span, (left, top, right, bottom) in self._arrays:
            if top <= line <= bottom and (left <= column <= right if column else top < bottom):
                raise DataError(
                    f"row {line} is part of the array formula in {span}, which cannot be changed "
                    "in part. Paste that range as values, and run the job again."
                )

    def remove(self, formula: Element, place: str) -> None:
        self.lost = True
        if formula.attributes.get("t") == "shared" and formula.text:
            self._orphaned[formula.attributes.get("si")] = Translator(f"={formula.text}", place)

    def written_out(self, formula: Element, place: str) -> str | None:
        """Its own text, if it shared that of a cell that has gone."""
        shared = self._orphaned.get(formula.attributes.get("si"))
        if formula.attributes.get("t") != "shared" or not shared:
            return None
        text = escape(shared.translate_formula(place)[1:])
        return f"<{formula.prefix}f>{text}</{formula.prefix}f>"
