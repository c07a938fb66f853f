"""Changing the labels of an ARFF file."""

import re
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path

from bros_core._data.base.checks import listed, quoted
from bros_core._data.rewrite.table_file import TableFile, spelled_like
from bros_core._data.rewrite.text import Patch, Text, marks_of, open_text
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.labels import cell_class
from bros_core._data.tables.readers.arff import ATTRIBUTE, quote_of, split_line
from bros_core._errors import DataError

_NOMINAL = re.compile(r"\s*\{(.*)\}")
_NUMERIC = re.compile(r"(?i)\s*(numeric|real|integer)")
_BARE = r"(?:\\.|[^,\\])*"


def spellings(file: TableFile) -> Iterator[tuple[int, tuple[str, str]]]:
    """The label's cell, and how that is written."""
    with open_text(file.source) as text:
        for line, mark in file.examples.items():
            deque(text.until(line), 0)
            row = text.decoded(text.take(1))
            start, end = _span(row, file.sheet.layout.key)
            yield line, (mark.cell, row[start:end])


def write(file: TableFile, known: Mapping[str, tuple[str, str]], target: Path) -> None:
    column = file.sheet.layout.key
    cells = {
        name: known[name][0] if name in known else spelled_like(cell, name)
        for cell, name in file.changes.values()
        if name is not None
    }
    with open_text(file.source) as text, text.output(target) as out:
        out.writelines(_header(file, text, cells))
        for line, mark in file.changes.items():
            out.writelines(text.until(line))
            raw = text.take(1)
            if mark.name is None:
                continue
            row, cell = text.decoded(raw), cells[mark.name]
            (start, end), expected = _span(row, column), _cells(row)
            expected[column] = cell
            # A line's first quote decides which kind counts in it, so each must be tried.
            forms = [*known.get(mark.name, ())[1:], _written(cell, "'"), _written(cell, '"')]
            fitting = [form for form in forms if _cells(row[:start] + form + row[end:]) == expected]
            if not fitting:
                raise file.misplaced(line)
            out.write(text.patched(raw, [Patch(start, end, fitting[0])]))
        out.writelines(text.until(None))


def _header(file: TableFile, text: Text, cells: dict[str, str]) -> Iterator[str]:
    """Up to the label's attribute, which must allow the new labels."""
    attributes = 0
    while attributes <= file.sheet.layout.key and (raw := text.take(1)):
        line = text.decoded(raw)
        found = ATTRIBUTE.match(line, _start(line))
        attributes += bool(found)
        if found and attributes > file.sheet.layout.key:
            raw = text.patched(raw, _declare(file, line, found.end(), cells))
        yield raw


def _declare(file: TableFile, line: str, at: int, cells: dict[str, str]) -> list[Patch]:
    """Also respells `cells` as the attribute has them."""
    for cell in cells.values() if _NUMERIC.match(line, at) else ():
        if read_cell(cell).kind != "number":
            raise DataError(f"the labels are numeric, but {quoted(cell)} is not. Choose another.")
    if not (nominal := _NOMINAL.match(line, at)):
        return []
    values = _cells(nominal[1])
    declared = {cell_class(value, "the header"): value for value in values if value}
    cells |= {n: declared[n] for n, cell in cells.items() if n in declared and cell not in values}
    if not (new := [cell for cell in cells.values() if cell not in values]):
        return []
    file.warn(f"Added {listed(new)} to the values of the attribute {quoted(file.label_name)}.")
    added = "".join(f",{_written(cell, quote_of(nominal[1]))}" for cell in new)
    return [Patch(nominal.end(1), nominal.end(1), added)]


def _start(line: str) -> int:
    return len(line) - len(line[marks_of(line) :].lstrip())


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in split_line(line[_start(line) :].rstrip())]


def _span(row: str, column: int) -> tuple[int, int]:
    quote, start, field = quote_of(row), _start(row), ""
    pattern = re.compile(rf" *{quote}(?:\\.|{quote * 2}|[^{quote}\\])*+{quote}{_BARE}|{_BARE}")
    for _ in range(column + 1):
        field = found[0] if (found := pattern.match(row, start)) else ""
        start += len(field) + 1
    return start - 1 - len(field.lstrip(" ")), start - 1 - len(field) + len(field.rstrip())


def _written(cell: str, quote: str) -> str:
    if not re.search(r"""[\s,'"%{}\\]""", cell):
        return cell
    return quote + re.sub(rf"([{quote}\\])", r"\\\1", cell) + quote
