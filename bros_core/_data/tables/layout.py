"""Finding a table's header, and the column that holds ids."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, clean_name, listed, name_key, quoted
from bros_core._data.files.source import ReadOptions
from bros_core._errors import DataError, NoColumnError, NoLabelColumnError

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
    key: int
    """The column by which the header was found. In training data it holds the labels."""
    id: int | None
    index: int | None
    """The nameless first column in which pandas and R write row names."""
    nameless: list[int]
    """Other columns without a name, which must be empty."""
    others: dict[str, int]
    """The remaining columns, by their names as they are compared."""


class Key(NamedTuple):
    """The column by which a reader finds the header."""

    given: str | None
    """By default, the one that usually holds labels."""
    alone: bool = False
    """It may be the only column."""

    @property
    def name(self) -> str:
        return self.given or "label"


def too_wide() -> DataError:
    return DataError(f"there are more than {limits.MAX_COLUMNS:,} columns. Use an .npz file.")


def filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def find_header(rows: list[Row], key: Key, options: ReadOptions) -> Row | None:
    """The row that names the key, if all that is above it can only be a title."""
    wanted, least = name_key(key.name), 1 if key.alone else 2
    if options.header is False and rows:
        names = [str(number) for number in range(1, len(rows[0][1]) + 1)]
        names[-1] = names[-1] if key.given else wanted
        return (rows[0][0] - 1, names) if wanted in names and len(names) >= least else None
    naming = [row for row in rows if len(row[1]) >= least and _names(row[1], wanted)]
    if not naming:
        return None
    # A title may name it too.
    header = max(naming, key=lambda row: len(filled(row[1])))
    for line, cells in (header, naming[0]):
        above = (filled(row) for at, row in rows if at < line)
        width = max(2, len(filled(cells))) if key.alone else len(filled(cells))
        if all(len(row) < width and not _NUMERIC.fullmatch(row[0]) for row in above):
            return line, cells
    return None


def _names(cells: list[str], key: str) -> bool:
    # The first test is far quicker, and rules out most rows of a wide table.
    return key in name_key(" ".join(cells)) and key in map(name_key, cells)


def _is_prose(cells: list[str]) -> bool:
    words = " ".join(cells).split()
    return len(words) >= max(8, 4 * len(cells)) and any(w.endswith((".", "!", "?")) for w in words)


def no_header(readings: list[list[Row]], key: Key, options: ReadOptions, unit: str) -> DataError:
    """`readings` are the first rows under each delimiter, or of each sheet."""
    # Decimal commas can outnumber semicolons, but only in the rows below the header.
    widest = [max(rows, key=lambda row: len(filled(row[1]))) for rows in readings if rows]
    if not widest:
        return DataError("the file is empty. It needs a header and at least one row.")
    line, cells = min(widest, key=lambda row: (len(row[1]) == 1, row[0], -len(row[1])))
    names = filled(cells)
    if names[0].startswith(("```", "//")):
        return DataError(f"{unit} {line}, {quoted(names[0])}, is a remark and not data. Remove it.")
    if unit == "line" and not options.label_column and _is_prose(names):
        return DataError(
            "this looks like prose, and not a table. To mix texts, give two or more domains: a zip "
            "or a folder with a file or a folder for each, or JSON Lines with text and domain."
        )
    choices = [UNSTORABLE.sub("?", name[: limits.MAX_NAME_LENGTH]) for name in names[:200]]
    if len(names) == 1:
        return NoColumnError(
            f"{unit} {line} has the one column {listed(names)}, but a label and features are "
            "needed. Separate the columns with commas, semicolons or tabs.",
            choices,
        )
    if options.header is False:
        return DataError(f"with no header, label_column is a number from 1 to {len(cells)}.")
    return NoLabelColumnError(
        f"no column is named {quoted(key.name)}. The columns on {unit} {line} are "
        f"{listed(names, 30)}. Set label_column to the one with the labels or, if that {unit} is "
        f"not the header, put the header on the first {unit} or set header to false.",
        choices,
    )


def named_columns(names: list[str], key: Key, options: ReadOptions) -> Layout:
    """For a format that says what its columns are called."""
    options = options.model_copy(update={"header": None})
    if not (header := find_header([(1, names)], key, options)):
        raise no_header([[(1, names)] if names else []], key, options, "row")
    return assign_columns(header, key, options, "row")


def assign_columns(header: Row, key: Key, options: ReadOptions, unit: str) -> Layout:
    (line, cells), id_column = header, options.id_column
    if len(cells) > limits.MAX_COLUMNS:
        raise too_wide()
    names = [cell.strip() for cell in cells]
    # numpy.savetxt writes the header as a comment.
    if name_key(names[0]) not in (name_key(key.name), name_key(id_column or "")):
        names[0] = names[0].removeprefix("# ")
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if name:
            own = name_key(clean_name(name, f"{unit} {line}: the column name"))
            if positions.setdefault(own, position) != position:
                raise DataError(
                    f"{unit} {line}: columns {positions[own] + 1} and {position + 1} are both "
                    f"named {quoted(name)}. Rename or remove one."
                )
    found = positions.pop(name_key(key.name))
    id_position = positions.pop(name_key(id_column or "id"), None)
    indexes = [positions.pop(own) for own in list(positions) if _PANDAS_INDEX.fullmatch(own)]
    nameless = [position for position, name in enumerate(names) if not name]
    if nameless[:1] == [0]:
        indexes.append(nameless.pop(0))
    index = indexes[0] if indexes else None
    return Layout(line, names, found, id_position, index, nameless, positions)
