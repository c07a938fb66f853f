"""What every table format is read as: cells of text under a header."""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base import limits
from bros_core._data.base.checks import quoted
from bros_core._data.tables.layout import Layout, Row
from bros_core._data.tables.strings import Cells

MAX_CELL_LENGTH = limits.MAX_TEXT_BYTES + 1
"""A model reads nothing beyond this, unless it is a vector."""
FILE_LINES = 2**40
"""Each file of a table numbers its lines from the next multiple of this."""


class LongCells:
    """A typed file can repeat one huge value at no cost, so its long cells share an allowance."""

    def __init__(self) -> None:
        self._left = limits.MAX_LONG_CELLS

    def allowed(self, size: int) -> int:
        """The length at which to cut some long cells, which have this size in all."""
        self._left -= size
        return limits.MAX_SHOWN_TEXT if self._left >= 0 else MAX_CELL_LENGTH


class Block(NamedTuple):
    """Rows that each have a cell for every column."""

    lines: NDArray[np.int64]
    columns: list[Cells]

    def rows(self) -> Iterator[Row]:
        cells = zip(*(column.to_pylist() for column in self.columns), strict=True)
        rows = zip(self.lines.tolist(), map(list, cells), strict=True)
        return (row for row in rows if any(map(str.strip, row[1])))


@dataclass(frozen=True)
class Sheet:
    layout: Layout
    rows: Callable[[], Iterator[Row | Block]]
    """Those below the header. A `Row` is never blank."""
    delimiter: str | None = None
    """None for a format whose rows cannot be ragged."""
    typed: Container[int] = ()
    """Columns that the file stores as numbers, so that their decimal points are ours."""
    unit: str = "row"
    files: Sequence[str] = ("",)
    part: str = ""
    """The member of a workbook that holds the cells, or the question that gave the labels."""

    def at(self, line: int) -> str:
        file, line = divmod(int(line), FILE_LINES)
        return f"{self.files[file]}{', ' * bool(self.files[file])}{self.unit} {line}"

    def place(self, line: int, column: int) -> str:
        return f"{self.at(line)}, column {quoted(self.layout.names[column])}"
