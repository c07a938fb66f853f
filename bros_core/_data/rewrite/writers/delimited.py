"""Changing the labels of CSV and its relatives."""

import io
import re
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from bros_core._data.base.checks import quoted
from bros_core._data.rewrite.table_file import Mark, TableFile, spelled_like
from bros_core._data.rewrite.text import Patch, Text, dropped, marks_of, open_text
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.readers.parsing import Parser
from bros_core._errors import DataError

# A sign alone is text to a spreadsheet.
_FORMULA = re.compile(r"[=@＝＠]|[-+＋－]+[^-+]")


class Field(NamedTuple):
    """A label as it is written, without the spaces around it."""

    written: str
    cell: str
    padded: str
    delimiter: str
    literal: bool
    """Its line has a stray quote, so that the quotes in it are text."""


class _OneRow(Parser):
    def __init__(self, lines: Iterator[str], delimiter: str, width: int) -> None:
        super().__init__(io.StringIO(), "", delimiter, width, lambda _: None)
        self._lines = lines

    def _read_line(self) -> str:
        return next(self._lines, "")

    def read(self) -> tuple[list[str], int]:
        """Its cells, and how many lines it has."""
        row = self._row()
        return row[1] if row else [], self._taken


def spellings(file: TableFile) -> Iterator[tuple[int, Field]]:
    with open_text(file.source) as text:
        for line, mark in file.examples.items():
            deque(text.until(line), 0)
            yield line, _take_row(file, text, line, mark)[2]


def write(file: TableFile, known: Mapping[str, Field], target: Path) -> None:
    with open_text(file.source) as text, text.output(target) as out:
        for line, mark in file.changes.items():
            out.writelines(text.until(line))
            raw, start, old = _take_row(file, text, line, mark)
            if mark.name is None:
                out.write(dropped(text, raw, line))
            else:
                new = _padded(file, old, mark.name, known.get(mark.name))
                out.write(text.patched(raw, [Patch(start, start + len(old.padded), new)]))
        out.writelines(text.until(None))


def _take_row(file: TableFile, text: Text, line: int, mark: Mark) -> tuple[str, int, Field]:
    """The reader's parser says where the row ends and what it holds, which the field must fit."""
    delimiter, layout = file.sheet.delimiter or ",", file.sheet.layout
    cells, lines = _OneRow(text.ahead(), delimiter, len(layout.names)).read()
    row = text.decoded(raw := text.take(lines))
    start = marks_of(row)
    is_split = row[start:].rstrip("\r\n").split(delimiter) == cells
    bare = f"[^{delimiter}\r\n]*"
    pattern = re.compile(bare if is_split else f' *"(?:[^"]++|"")*+"{bare}|{bare}')
    for _ in range(layout.key + 1):
        padded = found[0] if (found := pattern.match(row, start)) else ""
        start += len(padded) + 1
    written = padded.strip(" ")
    fits = re.sub(r'["\s]', "", written) == re.sub(r'["\s]', "", mark.cell)
    if not fits or [cell.strip() for cell in cells[layout.key :][:1]] != [mark.cell]:
        raise file.misplaced(line)
    literal = is_split and any(cell.lstrip().startswith('"') for cell in cells)
    return raw, start - len(padded) - 1, Field(written, mark.cell, padded, delimiter, literal)


def _padded(file: TableFile, old: Field, name: str, example: Field | None) -> str:
    cell = example.cell if example else spelled_like(old.cell, name)
    is_copied = example and (example.delimiter, example.literal) == (old.delimiter, old.literal)
    if _FORMULA.match(cell) and read_cell(cell).kind != "number":
        # A space or a tab in front of the example may be what keeps it text.
        is_bare = example and example.padded.strip('"').startswith(cell[0])
        _check_formula(file, cell, is_new=not (is_copied or is_bare))
        if example and is_copied:
            return example.padded
    was_quoted = old.written.startswith('"')
    if example and is_copied and not old.literal:
        written = example.written
    elif not old.literal and (was_quoted or re.search(f'["\r{old.delimiter}]', cell)):
        written = '"' + cell.replace('"', '""') + '"'
    elif re.search(f"[\r{old.delimiter}]", written := cell):
        raise DataError(
            f"the label {quoted(cell)} needs quotes, but its line has one that is not closed. "
            "Close that quote, and run the job again."
        )
    # Most readers take a quote after a space for text.
    is_spaced = example and example.padded.startswith(' "')
    if written.startswith('"') and not (was_quoted or is_spaced):
        return written
    return old.padded.replace(old.written, written, 1)


def _check_formula(file: TableFile, cell: str, *, is_new: bool) -> None:
    """An apostrophe in front would keep it text, but would also make it another class."""
    if is_new:
        raise DataError(
            f"a spreadsheet would run the label {quoted(cell)} as a formula, and the file has no "
            "such cell yet. Rename that class, or give the table as a workbook or Parquet."
        )
    file.warn(
        f"A spreadsheet may take the label {quoted(cell)} for a formula. It is written as in the "
        "rows that already had it, so import the column as text."
    )
