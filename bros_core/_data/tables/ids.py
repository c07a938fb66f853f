"""The column that says which row it is."""

import re

import numpy as np
from numpy.typing import NDArray
from pyarrow import compute

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, clean_name, quoted
from bros_core._data.tables.sheet import Sheet
from bros_core._data.tables.stored_rows import Batch
from bros_core._data.tables.strings import Cells, joined, lengths, padded
from bros_core._errors import DataError

_FRACTION = re.compile(r"[+-]?\d*[.,]\d+")


class IdReader:
    """From the column that was named, else one that was found, else the row names of pandas."""

    def __init__(self, sheet: Sheet, found: int | None) -> None:
        self._sheet, layout = sheet, sheet.layout
        self._column = next((c for c in (layout.id, found, layout.index) if c is not None), None)
        self._blocks: list[NDArray[np.str_]] = []
        self._counts_rows = self._column == layout.index
        self._first_empty = 0
        self.width = 0

    def add(self, batch: Batch) -> None:
        if self._column is None:
            return
        cells = batch.columns[self._column]
        if self._counts_rows:
            self._counts_rows = cells.equals(compute.cast(batch.positions, cells.type))
        if self._is_plain(cells):
            width = int(lengths(cells).max())
            ids = padded(cells, width).astype(np.uint32).view(f"U{width}").ravel()
        else:
            pairs = zip(batch.lines.tolist(), cells.to_pylist(), strict=True)
            ids = np.array([self._id(line, cell) for line, cell in pairs], dtype=np.str_)
        self._blocks.append(ids)
        self.width = max(self.width, self._blocks[-1].itemsize)

    def _is_plain(self, cells: Cells) -> bool:
        content, sizes = joined(cells), lengths(cells)
        if self._column == self._sheet.layout.index and (b"." in content or b"," in content):
            return False
        short = 0 < sizes.min() <= sizes.max() <= limits.MAX_NAME_LENGTH
        return bool(short and np.frombuffer(content, np.int8).min() >= ord(" "))

    def _id(self, line: int, cell: str) -> str:
        layout = self._sheet.layout
        if self._column == layout.index and _FRACTION.fullmatch(cell):
            raise DataError(
                f"{self._sheet.at(line)}: {quoted(cell)} is in a column without a name, and "
                "does not look like a row number. Name the column or remove it."
            )
        if cell.isprintable() and 0 < len(cell) <= limits.MAX_NAME_LENGTH:
            return cell
        if self._column not in (layout.id, layout.index):
            # The user did not name this column, so nothing in it is a reason to refuse.
            return UNSTORABLE.sub("?", cell[: limits.MAX_NAME_LENGTH])
        if "\n" in cell:
            raise DataError(f"{self._sheet.at(line)}: the id {quoted(cell)} spans lines.")
        if not cell:
            self._first_empty = self._first_empty or line
            return cell
        return clean_name(cell, f"{self._sheet.at(line)}: the id")

    def finish(self) -> NDArray[np.str_] | None:
        # A nameless first column may be just a margin, with nothing in it.
        if self._counts_rows or not any((block != "").any() for block in self._blocks):
            return None
        if self._first_empty:
            raise DataError(
                f"{self._sheet.at(self._first_empty)}: the id is empty, in column "
                f"{(self._column or 0) + 1}. Fill it in, or remove the row or the column."
            )
        return np.concatenate(self._blocks)
