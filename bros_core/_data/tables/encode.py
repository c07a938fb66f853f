"""From a column's cells to its values: numbers, NaN for gaps, or categories' codes."""

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base.types import MISSING, OTHER
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.columns import Reading
from bros_core._data.tables.features import UNSEEN
from bros_core._data.tables.strings import Cells, mapped, plain_numbers


def number_values(cells: Cells, mark: str) -> NDArray[np.float64]:
    if (values := plain_numbers(cells, mark)) is not None:
        return values
    return mapped(cells, lambda texts: [read_cell(text).number(mark) for text in texts])


def unread(cells: Cells, values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which cells have no value, although they are no gaps."""
    if (rows := np.isnan(values)).any():
        rows[rows.copy()] = mapped(
            cells.filter(rows), lambda texts: [read_cell(text).kind != "gap" for text in texts]
        )
    return rows


def category_values(cells: Cells, reading: Reading) -> NDArray[np.float64]:
    codes = reading.codes
    special = reading.column.categories[len(codes) :]
    other, missing = (
        len(codes) + special.index(name) if name in special else UNSEEN for name in (OTHER, MISSING)
    )

    def code(text: str) -> float:
        cell = read_cell(text)
        if cell.is_category and cell.category in codes:
            return codes[cell.category]
        return missing if cell.kind == "gap" else other

    return mapped(cells, lambda texts: np.array(list(map(code, texts)), float))
