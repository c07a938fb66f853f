"""What every table format is read as: rows of text under a header."""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass

from bros_core._data.base.checks import quoted
from bros_core._data.tables.layout import Layout, Row

MAX_CELL_LENGTH = 1000
"""A typed file can repeat one huge value at no cost. No label, id or category is this long."""


@dataclass(frozen=True)
class Sheet:
    layout: Layout
    rows: Callable[[], Iterator[Row]]
    """Those below the header that are not blank. Each call starts again."""
    delimiter: str | None = None
    """None for a format whose rows cannot be ragged."""
    typed: Container[int] = ()
    """Columns that the file stores as numbers, so that their decimal points are ours."""

    @property
    def unit(self) -> str:
        return "line" if self.delimiter else "row"

    def place(self, line: int, column: int) -> str:
        return f"{self.unit} {line}, column {quoted(self.layout.names[column])}"
