"""CSV and its relatives."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import dropwhile, islice

from bros_core._data.base import limits
from bros_core._data.files.decoding import as_text, choose_encoding, decoded_lines
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Key, Row
from bros_core._data.tables.readers.parsing import Parser, split_rows
from bros_core._data.tables.sheet import Block, Sheet
from bros_core._errors import DataError

_DELIMITERS = ",;\t|"
# A comma in the only column parts nothing, so the rows are split at what they do not hold.
_NO_DELIMITER = "\x1f"


def open_delimited(source: Source, key: Key, _: ExitStack) -> Sheet:
    with source.path.open("rb") as file:
        encoding = choose_encoding(file, source.options.encoding, source.note)
    first = _first_lines(decoded_lines(source.path.open("rb"), encoding))
    delimiter, header = _find_header(first, key, source)

    def rows() -> Iterator[Row | Block]:
        with as_text(source.path.open("rb"), encoding) as text:
            parser = Parser(text, encoding, delimiter, len(header[1]), source.note)
            for item in parser.below(header[0]):
                # A block of one column would keep its blank lines.
                yield from item.rows() if isinstance(item, Block) and not header[1][1:] else [item]

    return Sheet(
        layout.assign_columns(header, key, source.options, "line"), rows, delimiter, unit="line"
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


def _find_header(lines: list[str], key: Key, source: Source) -> tuple[str, Row]:
    readings: dict[str, list[Row]] = {delimiter: [] for delimiter in _DELIMITERS + " "}
    for delimiter, rows in readings.items():
        # A wide row overflows a cell under the wrong delimiter.
        with suppress(DataError):
            rows.extend(split_rows(lines, delimiter))
    spaced = readings.pop(" ")
    if not any(readings.values()) and any(line.strip(_DELIMITERS + ' "\n') for line in lines):
        raise DataError("this is not a CSV table. Look for a quote that is not closed.")
    headers = [
        (delimiter, header)
        for delimiter, rows in readings.items()
        if (header := layout.find_header(rows, key._replace(alone=False), source.options))
    ]
    if source.options.header is False and key.alone:
        headers = [(d, h) for d, h in headers if len({len(c) for _, c in readings[d]}) == 1]
    if not headers and (header := layout.find_header(spaced[:1], Key(key.given), source.options)):
        named = _with_row_names(header, spaced, lines, " ", source)
        if named is not header or (lines[header[0] - 1].startswith('"') and _is_even(spaced)):
            return " ", named
    if not headers and key.alone:
        whole = list(split_rows(lines, _NO_DELIMITER))
        if header := layout.find_header(whole, key, source.options):
            return _NO_DELIMITER, header
    if not headers:
        raise layout.no_header(list(readings.values()), key, source.options, "line")
    if source.options.header is False:
        # Commas may be decimal marks or prose, and any other delimiter in every row is meant.
        even = [(d, h) for d, h in headers if _is_even(readings[d])]
        return (even or headers[::-1])[-1]
    delimiter, header = max(headers, key=lambda found: len(found[1][1]))
    return delimiter, _with_row_names(header, readings[delimiter], lines, delimiter, source)


def _with_row_names(
    header: Row, rows: list[Row], lines: list[str], delimiter: str, source: Source
) -> Row:
    """R's write.table gives its row names no cell in the header."""
    below = [(line, cells) for line, cells in rows if line > header[0]]
    # The last of these rows may have been cut off within a cell.
    below = below[:-1] if len(below) >= layout.MAX_TITLE_ROWS // 2 else below
    names = [cells[0] for _, cells in below]
    if {len(cells) for _, cells in below} != {len(header[1]) + 1} or len({*names}) < len(names):
        return header
    # A decimal comma without quotes, or a delimiter at each line's end, adds a cell too.
    is_quoted = all(lines[line - 1].startswith('"') for line, _ in below)
    counts = names[1:] and names == [str(number + 1) for number in range(len(names))]
    if not any(cells[-1].strip() for _, cells in below):
        return header
    if not (is_quoted or counts or (names[1:] and delimiter in " \t")):
        return header
    source.note("its header is one cell short, so the first column is read as R's row names.")
    return header[0], ["", *header[1]]


def _is_even(rows: list[Row]) -> bool:
    """Whether all rows are as wide as the first, but for a few notes at the end."""
    widths = [len(cells) for _, cells in rows]
    body = list(dropwhile(lambda width: width < widths[0], reversed(widths)))
    return len(set(body)) == 1 and 2 * len(body) > len(widths)
