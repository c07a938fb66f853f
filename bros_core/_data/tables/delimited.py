"""CSV and its relatives."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain, dropwhile, islice

from bros_core._data.base import limits
from bros_core._data.base.checks import quoted
from bros_core._data.files.decoding import choose_encoding, decoded_lines
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Row
from bros_core._data.tables.sheet import Sheet
from bros_core._errors import DataError

_DELIMITERS = ",;\t|"
_END = "\0"


def open_delimited(source: Source, _: ExitStack) -> Sheet:
    with source.path.open("rb") as file:
        encoding = choose_encoding(file, source.options.encoding, source.note)

    def lines() -> Iterator[str]:
        return decoded_lines(source.path.open("rb"), encoding)

    delimiter, header = _find_header(_first_lines(lines()), source)

    def rows() -> Iterator[Row]:
        return dropwhile(lambda row: row[0] <= header[0], _whole_rows(lines(), delimiter))

    return Sheet(layout.assign_columns(header, source.options, "line"), rows, delimiter)


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"line {start}: {error}. Look for a quote that is not closed.") from None


def _whole_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """A stray quote swallows rows into one cell, which must not pass for a long text."""
    for line, cells in _rows(chain(lines, [_END]), delimiter):
        if cells == [_END]:
            return
        if "\n" in "".join(cells) or cells[-1].endswith(_END):
            for cell in cells:
                inner = cell.split("\n")[1:-1]
                # Real text has lines too, but they do not each have a row's worth of cells.
                like_rows = inner and {each.count(delimiter) for each in inner} == {len(cells) - 1}
                if cell.endswith(_END) or (like_rows and len(cells) > 2):
                    raise DataError(f"line {line}: {quoted(cell)} spans rows. Close its quote.")
        yield line, cells


def _first_lines(all_lines: Iterator[str]) -> list[str]:
    lines: list[str] = []
    filled = size = 0
    for line in islice(all_lines, 10_000):
        lines.append(line)
        filled += bool(line.strip(_DELIMITERS + " \n"))
        size += len(line)
        if filled > layout.MAX_TITLE_ROWS or size > limits.MAX_LINE_LENGTH:
            break
    if any(line.count(mark) > 2 * limits.MAX_COLUMNS for line in lines for mark in _DELIMITERS):
        raise layout.too_wide()
    return lines


def _find_header(lines: list[str], source: Source) -> tuple[str, Row]:
    readings: dict[str, list[Row]] = {delimiter: [] for delimiter in _DELIMITERS}
    for delimiter, rows in readings.items():
        # A wide row overflows a cell under the wrong delimiter.
        with suppress(DataError):
            rows.extend(_rows(lines, delimiter))
    if not any(readings.values()) and any(line.strip(_DELIMITERS + ' "\n') for line in lines):
        raise DataError("this is not a CSV table. Look for a quote that is not closed.")
    headers = [
        (delimiter, header)
        for delimiter, rows in readings.items()
        if (header := layout.find_header(rows, source.options))
    ]
    if not headers:
        raise layout.no_label_column(list(readings.values()), source.options, "line")
    return max(headers, key=lambda found: len(found[1][1]))
