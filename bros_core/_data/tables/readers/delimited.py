"""CSV and its relatives."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import dropwhile, islice

from bros_core._data.base import limits
from bros_core._data.files.decoding import as_text, choose_encoding, decoded_lines
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Row
from bros_core._data.tables.readers.parsing import Parser, split_rows
from bros_core._data.tables.sheet import Block, Sheet
from bros_core._errors import DataError

_DELIMITERS = ",;\t|"


def open_delimited(source: Source, _: ExitStack) -> Sheet:
    with source.path.open("rb") as file:
        encoding = choose_encoding(file, source.options.encoding, source.note)
    first = _first_lines(decoded_lines(source.path.open("rb"), encoding))
    delimiter, header = _find_header(first, source)

    def rows() -> Iterator[Row | Block]:
        with as_text(source.path.open("rb"), encoding) as text:
            yield from Parser(text, encoding, delimiter, len(header[1]), source.note).below(
                header[0]
            )

    return Sheet(
        layout.assign_columns(header, source.options, "line"), rows, delimiter, unit="line"
    )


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
            rows.extend(split_rows(lines, delimiter))
    if not any(readings.values()) and any(line.strip(_DELIMITERS + ' "\n') for line in lines):
        raise DataError("this is not a CSV table. Look for a quote that is not closed.")
    headers = [
        (delimiter, header)
        for delimiter, rows in readings.items()
        if (header := layout.find_header(rows, source.options))
    ]
    if not headers:
        raise layout.no_label_column(list(readings.values()), source.options, "line")
    if source.options.header is False:
        # Commas may be decimal marks or prose, and any other delimiter in every row is meant.
        even = [(d, h) for d, h in headers if _is_even(readings[d])]
        return (even or headers[::-1])[-1]
    return max(headers, key=lambda found: len(found[1][1]))


def _is_even(rows: list[Row]) -> bool:
    """Whether all rows are as wide as the first, but for a few notes at the end."""
    widths = [len(cells) for _, cells in rows]
    body = list(dropwhile(lambda width: width < widths[0], reversed(widths)))
    return len(set(body)) == 1 and 2 * len(body) > len(widths)
