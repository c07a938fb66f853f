"""A table's column of labels: which cells are classes, and which say that there is none."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._data.arrays.labels import Labels, check_class_count, class_name
from bros_core._data.base.checks import name_key, quoted
from bros_core._data.files.source import ReadOptions
from bros_core._data.tables.cells import GAPS, read_cell
from bros_core._data.tables.sheet import Sheet
from bros_core._data.tables.strings import Cells
from bros_core._errors import DataError

_WHOLE_WITH_COMMA = re.compile(r"(-?\d+),(00?|0{4,})")
_NO_LABEL = {"", "nan", "NaN", "#N/A", "<NA>"}
_MAYBE_NONE = GAPS | {"unlabelled", "unlabeled", "no label", "undefined", "nil", "(null)"}
_CODE = re.compile("[A-Z]{2,5}")
_MANY = 20


class Gaps(NamedTuple):
    place: str
    """Of the first."""
    marks: list[str]
    """Those of their spellings that could also have been classes."""


class LabelReader:
    def __init__(self) -> None:
        self._codes: list[NDArray[np.int64]] = []
        self._code_of: dict[str, int] = {}
        self._lines: list[int] = []
        """Where each first stands."""

    def add(self, lines: NDArray[np.int64], cells: Cells) -> None:
        encoded = cells.dictionary_encode()
        labels, places = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        if not all(map(self._code_of.__contains__, labels)):
            for label, row in zip(labels, np.unique(places, return_index=True)[1], strict=True):
                if self._code_of.setdefault(label, len(self._lines)) == len(self._lines):
                    self._lines.append(lines[row])
            # Spellings of one class, such as 1 and 1.0, are told from classes later.
            check_class_count(len(self._lines) // 3)
        self._codes.append(np.array([self._code_of[label] for label in labels])[places])

    def finish(
        self, sheet: Sheet, options: ReadOptions, classes: Collection[str]
    ) -> tuple[Labels, NDArray[np.bool_], Gaps]:
        """The labels of the rows that have one, and which rows those are."""
        labels, codes = list(self._code_of), np.concatenate(self._codes)
        places = [sheet.place(line, sheet.layout.key) for line in self._lines]
        gaps = _gaps(labels, classes)
        real = np.array([label not in gaps for label in labels])
        names = [cell_class(labels[at], places[at]) for at in np.flatnonzero(real)]
        kept, column = real[codes], sheet.layout.names[sheet.layout.key]
        if options.label_column and options.header is None and column in names:
            raise DataError(
                f"{places[labels.index(column)] if column in labels else 'a row'}: the label is "
                f"{quoted(column)}, like the column's name. If the file has no header, set header "
                "to false. If it has one, set header to true."
            )
        if not classes:
            _check_not_measurements(set(names), int(kept.sum()), column)
        check_class_count(len(set(names)))
        first = Gaps(places[real.argmin()], sorted(gaps - _NO_LABEL))
        return Labels(names, (real.cumsum() - 1)[codes[kept]]), kept, first


def cell_class(label: str, place: str) -> str:
    if "\n" in label:
        raise DataError(f"{place}: {quoted(label)} spans lines. Close its quote, or join them.")
    whole = _WHOLE_WITH_COMMA.fullmatch(label)
    return class_name(whole[1] if whole else label, place)


def _gaps(labels: list[str], classes: Collection[str]) -> set[str]:
    """NA may be a region, - a sign and None a grade. The other labels tell."""
    doubtful = {label for label in labels if name_key(label) in _MAYBE_NONE} - _NO_LABEL
    if classes:
        return _NO_LABEL | (doubtful - set(classes))
    others = set(labels) - doubtful - _NO_LABEL
    if len(others) == 1:
        return _NO_LABEL
    words = {label for label in others if read_cell(label).kind != "number"}
    classes = {label for label in doubtful if words and name_key(label) in ("none", "missing")}
    if words and all(map(_CODE.fullmatch, others)) and any(len(label) == 2 for label in others):
        classes.add("NA")
    if any(len(label) == 1 and not label.isalnum() for label in others):
        classes |= {label for label in doubtful if len(label) == 1}
    return _NO_LABEL | (doubtful - classes)


def _check_not_measurements(names: set[str], rows: int, column: str) -> None:
    if len(names) < _MANY or rows >= 5 * len(names):
        return
    cells = list(map(read_cell, names))
    fractions = any(cell.value % 1 for cell in cells)
    if all(cell.kind == "number" for cell in cells) and (fractions or rows < 2 * len(names)):
        raise DataError(
            f"the column {quoted(column)} has {len(names):,} different labels in {rows:,} rows, so "
            "they are measurements or ids and not classes. Group them into ranges, or set "
            "label_column to another column."
        )
