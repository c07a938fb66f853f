"""The second pass: from cells to one value a column, and from those to the model's features."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base.spool import row_blocks
from bros_core._data.base.types import MISSING, OTHER, Column
from bros_core._data.tables.cells import plain_numbers, read_cell
from bros_core._data.tables.columns import Codes

UNSEEN = -1
_MEDIAN_VALUES = 2**21


def number_values(cells: Sequence[str], mark: str) -> Sequence[float] | NDArray[np.float64]:
    if (values := plain_numbers(cells, "\0".join(cells), mark)) is not None:
        return values
    known = {text: read_cell(text).number(mark) for text in set(cells)}
    return [known[text] for text in cells]


def category_values(cells: Sequence[str], column: Column, codes: Codes) -> list[int]:
    special = column.categories[len(codes) :]
    other, missing = (
        len(codes) + special.index(name) if name in special else UNSEEN for name in (OTHER, MISSING)
    )
    known = {}
    for text in set(cells):
        cell = read_cell(text)
        known[text] = missing if cell.kind == "gap" else codes.get(cell.category, other)
    return [known[text] for text in cells]


def with_fills(columns: list[Column], values: NDArray[np.float64]) -> list[Column]:
    """Each number gets the median of a sample of the training rows."""
    size = max(100, _MEDIAN_VALUES // len(columns))
    sample = values[np.sort(np.random.default_rng(0).permutation(len(values))[:size])]
    filled = list(columns)
    for position, column in enumerate(columns):
        if column.kind == "number":
            known = sample[:, position]
            known = values[:, position] if np.isnan(known).all() else known
            filled[position] = column.model_copy(update={"fill": float(np.nanmedian(known))})
    return filled


def features(columns: list[Column], values: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
    """In blocks of rows."""
    widths = np.array([len(column.features) for column in columns])
    starts = widths.cumsum() - widths
    is_number = np.array([column.kind == "number" for column in columns])
    flagged = is_number & (widths == 2)
    fills = np.array([column.fill for column in columns if column.kind == "number"])
    for part in row_blocks(len(values), (widths.sum(),)):
        block = values[part]
        x = np.zeros((len(block), widths.sum()))
        x[:, starts[is_number]] = np.where(np.isnan(n := block[:, is_number]), fills, n)
        x[:, starts[flagged] + 1] = np.isnan(block[:, flagged])
        codes = block[:, ~is_number].astype(np.int64)
        rows, positions = np.nonzero(codes != UNSEEN)
        x[rows, starts[~is_number][positions] + codes[rows, positions]] = 1
        yield x


def decode(columns: Sequence[Column], x: NDArray[Any]) -> dict[str, str | float | None]:
    """One row's values, from its features."""
    values: dict[str, str | float | None] = {}
    start = 0
    for column in columns:
        own, start = x[start : start + len(column.features)], start + len(column.features)
        if column.kind == "number":
            # By way of its text, or a float32 would show as 5.099999904.
            values[column.name] = None if own[1:].any() else float(str(own[0]))
        elif column.kind == "category":
            name = column.categories[own.argmax()]
            values[column.name] = None if name == MISSING or not own.any() else name
    return values
