"""Finding a table's header, and the columns that hold labels and ids."""

import re
from dataclasses import dataclass

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, clean_name, listed, name_key, quoted
from bros_core._data.files.source import ReadOptions
from bros_core._errors import DataError, NoLabelColumnError

Row = tuple[int, list[str]]
"""The line that a row starts on, and its cells."""

MAX_TITLE_ROWS = 20
_NUMERIC = re.compile(r"\s*[+-]?[\d.,]+([eE][+-]?\d+)?\s*")
# What pandas calls its index in Parquet, or once it has read a CSV file and saved it again.
_PANDAS_INDEX = re.compile(r"unnamed: 0(\.\d+)?|__index_level_\d+__")


@dataclass(frozen=True)
class Layout:
    header_line: int
    names: list[str]
    label: int
    id: int | None
    index: int | None
    """The nameless first column in which pandas and R write row names."""
    nameless: list[int]
    """Other columns without a name, which must be empty."""
    others: dict[str, int]
    """The remaining columns, by their names as they are compared."""


def label_name(options: ReadOptions) -> str:
    return options.label_column or "label"


def too_wide() -> DataError:
    return DataError(f"there are more than {limits.MAX_COLUMNS:,} columns. Use an .npz file.")


def filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def find_header(rows: list[Row], options: ReadOptions) -> Row | None:
    """The row that names the label column, if all that is above it can only be a title."""
    label_key = name_key(label_name(options))
    if options.header is False and rows:
        names = [str(number) for number in range(1, len(rows[0][1]) + 1)]
        names[-1] = names[-1] if options.label_column else label_key
        return (rows[0][0] - 1, names) if label_key in names and names[1:] else None
    naming = [row for row in rows if len(row[1]) > 1 and label_key in map(name_key, row[1])]
    if not naming:
        return None
    # A title may name it too.
    header = max(naming, key=lambda row: len(filled(row[1])))
    for line, cells in (header, naming[0]):
        above = (filled(row) for at, row in rows if at < line)
        if all(len(row) < len(filled(cells)) and not _NUMERIC.fullmatch(row[0]) for row in above):
            return line, cells
    return None


def no_label_column(readings: list[list[Row]], options: ReadOptions, unit: str) -> DataError:
    """`readings` are the first rows under each delimiter, or of each sheet."""
    # Decimal commas can outnumber semicolons, but only in the rows below the header.
    widest = [max(rows, key=lambda row: len(filled(row[1]))) for rows in readings if rows]
    if not widest:
        return DataError("the file is empty. It needs a header and at least one row.")
    line, cells = min(widest, key=lambda row: (len(row[1]) == 1, row[0], -len(row[1])))
    names = filled(cells)
    if names[0].startswith(("```", "//")):
        return DataError(f"{unit} {line}, {quoted(names[0])}, is a remark and not data. Remove it.")
    if len(names) == 1:
        return DataError(
            f"{unit} {line} has the one column {listed(names)}, but a label and features are "
            "needed. Separate the columns with commas, semicolons or tabs."
        )
    if options.header is False:
        return DataError(f"with no header, label_column is a number from 1 to {len(cells)}.")
    return NoLabelColumnError(
        f"no column is named {quoted(label_name(options))}. The columns on {unit} {line} are "
        f"{listed(names, 30)}. Set label_column to the one with the labels or, if that {unit} is "
        f"not the header, put the header on the first {unit} or set header to false.",
        [UNSTORABLE.sub("?", name[: limits.MAX_NAME_LENGTH]) for name in names[:200]],
    )


def named_columns(names: list[str], options: ReadOptions) -> Layout:
    """For a format that says what its columns are called."""
    options = options.model_copy(update={"header": None})
    if not (header := find_header([(1, names)], options)):
        raise no_label_column([[(1, names)] if names else []], options, "row")
    return assign_columns(header, options, "row")


def assign_columns(header: Row, options: ReadOptions, unit: str) -> Layout:
    (line, cells), label_column, id_column = header, label_name(options), options.id_column
    if len(cells) > limits.MAX_COLUMNS:
        raise too_wide()
    names = [cell.strip() for cell in cells]
    # numpy.savetxt writes the header as a comment.
    if name_key(names[0]) not in (name_key(label_column), name_key(id_column or "")):
        names[0] = names[0].removeprefix("# ")
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if name:
            key = name_key(clean_name(name, f"{unit} {line}: the column name"))
            if positions.setdefault(key, position) != position:
                raise DataError(
                    f"{unit} {line}: columns {positions[key] + 1} and {position + 1} are both "
                    f"named {quoted(name)}. Rename or remove one."
                )
    label = positions.pop(name_key(label_column))
    id_position = positions.pop(name_key(id_column or "id"), None)
    indexes = [positions.pop(key) for key in list(positions) if _PANDAS_INDEX.fullmatch(key)]
    nameless = [position for position, name in enumerate(names) if not name]
    if nameless[:1] == [0]:
        indexes.append(nameless.pop(0))
    index = indexes[0] if indexes else None
    return Layout(line, names, label, id_position, index, nameless, positions)
