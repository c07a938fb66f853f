"""Batches of row numbers."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray


def shuffled_batches(rows: int, size: int, rng: np.random.Generator) -> Iterator[NDArray[np.int64]]:
    """Endless batches that visit every row once per pass. A batch may span two passes."""
    size = min(size, rows)
    queue = np.empty(0, dtype=np.int64)
    while True:
        if len(queue) < size:
            queue = np.concatenate([queue, rng.permutation(rows)])
        batch, queue = queue[:size], queue[size:]
        yield batch


def micro_batches(rows: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, rows, size)]
