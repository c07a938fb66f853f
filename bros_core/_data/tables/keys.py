"""The columns that say which row it is and what it was labelled."""

import re
from array import array

import numpy as np
from numpy.typing import NDArray

from bros_core._data.arrays.labels import Labels, check_class_count, class_name
from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, clean_name, quoted
from bros_core._data.tables.body import Batch
from bros_core._data.tables.sheet import Sheet
from bros_core._errors import DataError

_WHOLE_WITH_COMMA = re.compile(r"\s*(-?\d+),(00?|0{4,})\s*")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+")


class LabelReader:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._codes = array("q")
        self._code_of: dict[str, int] = {}
        self._names: list[str] = []

    def add(self, batch: Batch) -> None:
        labels = batch.columns[self._sheet.layout.label]
        for line, label in zip(batch.lines, labels, strict=True):
            if label not in self._code_of:
                self._add_class(label, self._sheet.place(line, self._sheet.layout.label))
        self._codes.extend(map(self._code_of.__getitem__, labels))

    def _add_class(self, label: str, place: str) -> None:
        if "\n" in label.strip():
            raise DataError(f"{place}: {quoted(label)} spans lines. Close its quote, or join them.")
        whole = _WHOLE_WITH_COMMA.fullmatch(label)
        self._code_of[label] = len(self._names)
        self._names.append(class_name(whole[1] if whole else label, place))
        if len(self._names) % 1000 == 1:
            check_class_count(len(set(self._names)))

    def finish(self) -> Labels:
        return Labels(self._names, np.array(self._codes, dtype=np.int64))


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
        ids = [self._id(line, cell.strip()) for line, cell in zip(batch.lines, cells, strict=True)]
        self._counts_rows = self._counts_rows and ids == list(map(str, batch.positions))
        self._blocks.append(np.array(ids, dtype=np.str_))
        self.width = max(self.width, self._blocks[-1].itemsize)

    def _id(self, line: int, cell: str) -> str:
        layout = self._sheet.layout
        if self._column == layout.index and _FRACTION.fullmatch(cell):
            raise DataError(
                f"{self._sheet.unit} {line}: {quoted(cell)} is in a column without a name, and "
                "does not look like a row number. Name the column or remove it."
            )
        if cell.isprintable() and 0 < len(cell) <= limits.MAX_NAME_LENGTH:
            return cell
        if self._column not in (layout.id, layout.index):
            # The user did not name this column, so nothing in it is a reason to refuse.
            return UNSTORABLE.sub("?", cell[: limits.MAX_NAME_LENGTH])
        if "\n" in cell:
            raise DataError(f"{self._sheet.unit} {line}: the id {quoted(cell)} spans lines.")
        if not cell:
            self._first_empty = self._first_empty or line
            return cell
        return clean_name(cell, f"{self._sheet.unit} {line}: the id")

    def finish(self) -> NDArray[np.str_] | None:
        # A nameless first column may be just a margin, with nothing in it.
        if self._counts_rows or not any((block != "").any() for block in self._blocks):
            return None
        if self._first_empty:
            raise DataError(
                f"{self._sheet.unit} {self._first_empty}: the id is empty, in column "
                f"{(self._column or 0) + 1}. Fill it in, or remove the row or the column."
            )
        return np.concatenate(self._blocks)
