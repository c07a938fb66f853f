"""From a table's values to the model's features, and back."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base.spool import row_blocks
from bros_core._data.base.types import DATE_PARTS, MISSING, Column

UNSEEN = -1
_MEDIAN_VALUES = 2**20
_SECONDS = 86_400


def _per_value(columns: Sequence[Column]) -> list[Column]:
    """A vector has a value for each of its numbers, and any other column has one."""
    number = Column(name="", kind="number", fill=0)
    return [each for column in columns for each in [number] * column.size or [column]]


def with_fills(columns: list[Column], values: NDArray[np.float64]) -> list[Column]:
    """Each number and date gets the median of a sample of the training rows."""
    size = min(len(values), max(100, _MEDIAN_VALUES // values.shape[1]))
    sample = values[np.sort(np.random.default_rng(0).choice(len(values), size, replace=False))]
    medians = np.median(sample, axis=0).tolist()
    filled, position = [], 0
    for column in columns:
        if column.kind in ("number", "date"):
            if math.isnan(fill := medians[position]):
                known = sample[:, position]
                known = values[:, position] if np.isnan(known).all() else known
                fill = 0 if np.isnan(known).all() else np.nanmedian(known)
            column = column.model_copy(update={"fill": float(fill)})
        filled.append(column)
        position += column.size or 1
    return filled


def features(columns: list[Column], values: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
    """In blocks of rows."""
    columns = _per_value(columns)
    widths = np.array([len(column.features) for column in columns])
    starts = widths.cumsum() - widths
    coded = np.array([column.kind == "category" for column in columns])
    flagged = ~coded & np.array([bool(column.missing) for column in columns])
    dates = [place for place, column in enumerate(columns) if column.kind == "date"]
    fills = np.array([column.fill or 0 for column in columns])
    sources = np.repeat(np.arange(len(columns)), widths)
    for part in row_blocks(len(values), (widths.sum(),)):
        gaps = np.isnan(block := values[part])
        block = np.where(gaps, fills, block)
        x = block[:, sources] if len(sources) > len(columns) else block
        x[:, starts[flagged] + 1] = gaps[:, flagged]
        for place in np.flatnonzero(coded).tolist():
            own = slice(starts[place], starts[place] + widths[place])
            x[:, own] = block[:, place, None] == np.arange(widths[place])
        for place in dates:
            end = starts[place] + widths[place]
            x[:, end - len(DATE_PARTS) : end] = _date_parts(block[:, place])
        yield x


def _date_parts(days: NDArray[np.float64]) -> NDArray[np.float64]:
    whole = np.floor(days)
    month = whole.astype(np.int64).astype("M8[D]").astype("M8[M]").astype(np.int64) % 12 + 1
    # 1970 began on a Thursday, and Monday is 0.
    return np.stack([month, (whole + 3) % 7, (24 * (days - whole)).round(4)], 1)


def decode(columns: Sequence[Column], x: NDArray[Any]) -> dict[str, str | float | None]:
    """One row's values, from its features."""
    values: dict[str, str | float | None] = {}
    start = 0
    for column in columns:
        own, start = x[start : start + len(column.features)], start + len(column.features)
        if column.kind == "category":
            name = column.categories[own.argmax()]
            values[column.name] = None if name == MISSING or not own.any() else name
        elif column.kind == "vector":
            values[column.name] = f"[{own[0]:.3g}, {own[1]:.3g}, …]"
        elif column.missing and own[1]:
            values[column.name] = None
        elif column.kind == "date":
            day, seconds = round(own[0] - own[-1] / 24), round(3600 * float(own[-1]))
            moment = str(np.datetime64(day * _SECONDS + seconds, "s")).replace("T", " ")
            values[column.name] = moment.removesuffix(" 00:00:00").removeprefix("1970-01-01 ")
        else:
            # By way of its text, or a float32 would show as 5.099999904.
            values[column.name] = float(str(own[0]))
    return values
