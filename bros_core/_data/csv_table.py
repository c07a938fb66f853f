"""Reading a CSV file of numeric features and labels in one pass."""

import re
from array import array
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bros_core._data.checks import check_size, clean_name, listed, quoted
from bros_core._data.csv_layout import Layout, find_layout, read_rows
from bros_core._data.csv_numbers import NumberParser
from bros_core._data.decoding import read_lines
from bros_core._data.features import OUT_OF_RANGE, first_out_of_range
from bros_core._data.labelled import RawSplit
from bros_core._data.labels import Labels, check_class_count, class_name
from bros_core._errors import DataError

_WHOLE_WITH_COMMA = re.compile(r"\s*(-?\d+),(00?|0{4,})\s*")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+")
_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum:?")


def read_csv(path: Path, label_column: str, id_column: str | None, *, needs_ids: bool) -> RawSplit:
    layout = find_layout(path, label_column, id_column)
    if id_column and needs_ids and layout.id is None:
        raise DataError(
            f"id_column {quoted(id_column)} must be one of the columns other than the label: "
            f"{listed([layout.names[column] for column in layout.features], 30)}."
        )
    table = _Table(layout)
    for line, cells in read_rows(read_lines(path), layout.delimiter):
        if line > layout.header_line:
            table.add(line, cells)
    return table.finish()


class _Table:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.columns = [layout.names[column] for column in layout.features]
        self.numbers = NumberParser(self.columns, layout.delimiter)
        self.lines = array("q")
        self.codes = array("q")
        self.code_of: dict[str, int] = {}
        self.classes: list[str] = []
        self.id_column = layout.index if layout.id is None else layout.id
        self.ids: list[str] = []
        self.id_width = 0
        self.named_width = max(column for column, name in enumerate(layout.names) if name) + 1

    def add(self, line: int, cells: list[str]) -> None:
        self._fit_to_header(line, cells)
        self.lines.append(line)
        self.numbers.add(line, [cells[column] for column in self.layout.features])
        self._add_label(line, cells[self.layout.label])
        if self.id_column is not None:
            self._add_id(line, cells[self.id_column])
        rows = len(self.lines)
        check_size(rows, rows * (8 * len(self.columns) + 4 * self.id_width))

    def finish(self) -> RawSplit:
        if not self.lines:
            raise DataError("there are no rows below the header. Add at least one.")
        self.numbers.finish()
        self._refuse_totals()
        x = np.frombuffer(self.numbers.values, dtype=np.float64).reshape(len(self.lines), -1)
        if (index := first_out_of_range(x)) is not None:
            raise DataError(
                f"line {self.lines[index[0]]}, column {quoted(self.columns[index[1]])}: "
                f"the value is {x[index]}. {OUT_OF_RANGE}"
            )
        labels = Labels(self.classes, np.array(self.codes, dtype=np.int64))
        return RawSplit(x, labels, self._id_array(), tuple(self.columns))

    def _fit_to_header(self, line: int, cells: list[str]) -> None:
        width = len(self.layout.names)
        if len(cells) < self.named_width or any(map(str.strip, cells[width:])):
            raise DataError(
                f"line {line} has {len(cells)} cells, starting with {quoted(cells[0])}, but the "
                f"header on line {self.layout.header_line} has {width}. Remove notes from the "
                f"table, and quote any value that holds {self.layout.delimiter!r}."
            )
        for column in self.layout.nameless:
            if column < len(cells) and cells[column].strip():
                raise DataError(
                    f"line {line}: column {column + 1} holds {quoted(cells[column])} but has no "
                    "name in the header. Name it or remove it."
                )

    def _add_label(self, line: int, label: str) -> None:
        if label not in self.code_of:
            place = f"line {line}, column {quoted(self.layout.names[self.layout.label])}"
            # A stray quote swallows the rows that follow it into one cell.
            if "\n" in label.strip():
                raise DataError(f"{place}: {quoted(label)} spans lines. Close its quote.")
            whole = _WHOLE_WITH_COMMA.fullmatch(label)
            self.code_of[label] = len(self.classes)
            self.classes.append(class_name(whole[1] if whole else label, place))
            if len(self.classes) % 1000 == 1:
                check_class_count(len(set(self.classes)))
        self.codes.append(self.code_of[label])

    def _add_id(self, line: int, cell: str) -> None:
        cell = cell.strip()
        if "\n" in cell:
            raise DataError(f"line {line}: the id {quoted(cell)} spans lines. Close its quote.")
        if self.layout.id is None and _FRACTION.fullmatch(cell):
            raise DataError(
                f"line {line}: {quoted(cell)} is in a column without a name, and does not look "
                "like a row number. Name the column or remove it."
            )
        # A nameless first column may be just a margin, with nothing in it.
        if cell or self.layout.id is not None:
            cell = clean_name(cell, f"line {line}: the id")
        self.ids.append(cell)
        self.id_width = max(self.id_width, len(cell))

    def _id_array(self) -> NDArray[np.str_] | None:
        if not any(self.ids):
            return None
        if self.layout.id is None:
            if all(value == str(row) for row, value in enumerate(self.ids)):
                return None
            if not all(self.ids):
                raise DataError(
                    f"line {self.lines[self.ids.index('')]}: the column without a name is empty "
                    "here but not on other lines. Remove the column, or this line if it is a total."
                )
        return np.array(self.ids, dtype=np.str_)

    def _refuse_totals(self) -> None:
        last = self.codes[-1]
        names = self.ids[-1:] + ([self.classes[last]] if self.codes.count(last) == 1 else [])
        for name in filter(_TOTAL.fullmatch, names):
            raise DataError(
                f"line {self.lines[-1]}: {quoted(name)} looks like a row of totals. Remove it."
            )
