"""Finding the columns that give the label away."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base.types import LabelledData

_SAMPLE_ROWS, _MOST_COLUMNS = 5000, 1000
_AGREEMENT = 0.99


def leaking_columns(data: LabelledData) -> dict[str, slice]:
    """Those that are the label in other words, with their features. Never all of the columns."""
    columns = [column for column in data.columns if column.features or column.kind == "text"]
    rows = np.sort(np.random.default_rng(0).permutation(len(data.train.y))[:_SAMPLE_ROWS])
    found, start = {}, 0
    for column in columns[:_MOST_COLUMNS]:
        own, start = slice(start, start + len(column.features)), start + len(column.features)
        if column.kind in ("number", "category") and _copies(
            data.train.x[rows, own], data.train.y[rows]
        ):
            found[column.name] = own
    return found if len(found) < len(columns) else {}


def _copies(x: NDArray[Any], y: NDArray[np.int64]) -> bool:
    """Whether its few values each go with one label, even among the rows of the rarer classes."""
    values = x.argmax(1) if x.shape[1] > 2 else x @ np.arange(1, x.shape[1] + 1) ** 8
    kinds, codes = np.unique(values, return_inverse=True)
    classes, labels = np.unique(y, return_inverse=True)
    if not 1 < len(classes) <= len(kinds) <= min(len(classes) + 1, len(y) / 3):
        return False
    counts = np.zeros((len(kinds), len(classes)))
    np.add.at(counts, (codes, labels), 1)
    misses = len(y) - counts.max(1).sum()
    return bool(misses <= (1 - _AGREEMENT) * (len(y) - counts.sum(0).max()))
