"""Batches of row numbers."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray


class ShuffledBatches(Iterator[NDArray[np.int64]]):
    """Endless batches that visit every row once per pass. A batch may span two passes."""

    SAVED: ClassVar = {"rng": "_rng", "queue": "_queue"}

    def __init__(self, rows: int, size: int, rng: np.random.Generator) -> None:
        self._rows, self._size, self._rng = rows, min(size, rows), rng
        self._queue: NDArray[np.int64] = np.empty(0, dtype=np.int64)

    def __next__(self) -> NDArray[np.int64]:
        if len(self._queue) < self._size:
            self._queue = np.concatenate([self._queue, self._rng.permutation(self._rows)])
        batch, self._queue = self._queue[: self._size], self._queue[self._size :]
        return batch


def micro_batches(rows: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, rows, size)]
