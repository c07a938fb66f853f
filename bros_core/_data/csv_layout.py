"""Finding a CSV file's delimiter and header, and what each column is for."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from bros_core._data import limits
from bros_core._data.checks import clean_name, listed, name_key, quoted
from bros_core._data.decoding import read_lines
from bros_core._errors import DataError

Row = tuple[int, list[str]]
"""The line that a row starts on, and its cells."""

_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 20
_NUMERIC = re.compile(r"\s*[+-]?[\d.,]+([eE][+-]?\d+)?\s*")
# What pandas calls a nameless column once it has read the file and saved it again.
_PANDAS_INDEX = re.compile(r"unnamed: 0(\.\d+)?")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header_line: int
    names: list[str]
    label: int
    id: int | None
    index: int | None
    """The nameless first column in which pandas and R write row names."""
    nameless: list[int]
    """Other columns without a name, which must be empty."""
    features: list[int]


def read_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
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


def find_layout(path: Path, label_column: str, id_column: str | None) -> Layout:
    lines = _first_lines(path)
    readings: dict[str, list[Row]] = {delimiter: [] for delimiter in _DELIMITERS}
    for delimiter, rows in readings.items():
        # A wide row overflows a cell under the wrong delimiter.
        with suppress(DataError):
            rows.extend(read_rows(lines, delimiter))
    if not any(readings.values()):
        if any(line.strip(_DELIMITERS + ' "\n') for line in lines):
            raise DataError("this is not a CSV table. Look for a quote that is not closed.")
        raise DataError("the file is empty. It needs a header and at least one row.")
    headers = {
        delimiter: header
        for delimiter, rows in readings.items()
        if (header := _find_header(rows, name_key(label_column)))
    }
    if not headers:
        raise _no_label_column(readings, label_column)
    delimiter = max(headers, key=lambda candidate: len(headers[candidate][1]))
    return _assign_columns(delimiter, headers[delimiter], label_column, id_column)


def _first_lines(path: Path) -> list[str]:
    lines: list[str] = []
    filled = size = 0
    for line in islice(read_lines(path), 10_000):
        lines.append(line)
        filled += bool(line.strip(_DELIMITERS + " \n"))
        size += len(line)
        if filled > _MAX_TITLE_ROWS or size > limits.MAX_LINE_LENGTH:
            break
    if any(line.count(mark) > 2 * limits.MAX_COLUMNS for line in lines for mark in _DELIMITERS):
        raise _too_wide()
    return lines


def _too_wide() -> DataError:
    return DataError(f"there are more than {limits.MAX_COLUMNS:,} columns. Use an .npz file.")


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _find_header(rows: list[Row], label_key: str) -> Row | None:
    """The first row that names the label column, if all that is above it can only be a title."""
    for position, (line, cells) in enumerate(rows):
        if len(cells) > 1 and label_key in map(name_key, cells):
            width = len(_filled(cells))
            above = (_filled(row) for _, row in rows[:position])
            if all(len(row) < width and not _NUMERIC.fullmatch(row[0]) for row in above):
                return line, cells
            break
    return None


def _no_label_column(readings: dict[str, list[Row]], label_column: str) -> DataError:
    # Decimal commas can outnumber semicolons, but only in the rows below the header.
    widest = [max(rows, key=lambda row: len(_filled(row[1]))) for rows in readings.values() if rows]
    line, cells = min(widest, key=lambda row: (len(row[1]) == 1, row[0], -len(row[1])))
    names = _filled(cells)
    if len(names) == 1:
        return DataError(
            f"line {line} has the one column {listed(names)}, but a label and features are "
            "needed. Separate the columns with commas, semicolons or tabs."
        )
    return DataError(
        f"no column is named {quoted(label_column)}. The columns on line {line} are "
        f"{listed(names, 30)}. Set label_column to the one with the labels or, if that line is "
        "not the header, put the header on the first line."
    )


def _assign_columns(
    delimiter: str, header: Row, label_column: str, id_column: str | None
) -> Layout:
    line, cells = header
    if len(cells) > limits.MAX_COLUMNS:
        raise _too_wide()
    names = [cell.strip() for cell in cells]
    # numpy.savetxt writes the header as a comment.
    if name_key(names[0]) not in (name_key(label_column), name_key(id_column or "")):
        names[0] = names[0].removeprefix("# ")
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if name:
            key = name_key(clean_name(name, f"line {line}: the column name"))
            if positions.setdefault(key, position) != position:
                raise DataError(
                    f"line {line}: columns {positions[key] + 1} and {position + 1} are both "
                    f"named {quoted(name)}. Rename or remove one."
                )
    label = positions.pop(name_key(label_column))
    id_position = positions.pop(name_key(id_column or "id"), None)
    indexes = [positions.pop(key) for key in list(positions) if _PANDAS_INDEX.fullmatch(key)]
    nameless = [position for position, name in enumerate(names) if not name]
    if nameless[:1] == [0]:
        indexes.append(nameless.pop(0))
    if not positions:
        raise DataError(f"line {line}: there are no feature columns. Add at least one.")
    index = indexes[0] if indexes else None
    features = list(positions.values())
    return Layout(delimiter, line, names, label, id_position, index, nameless, features)
