"""Arrays that are built piece by piece, and move to disk once they are large."""

import math
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bros_core._data.base import limits

_BLOCK_VALUES = 2**19


class Spool:
    """It appends to a file and maps it afterwards: a write to a map crashes on a full disk."""

    def __init__(self) -> None:
        self.size = 0
        self._buffer = bytearray()
        self._file: IO[bytes] | None = None

    def write(self, data: bytes) -> None:
        self.size += len(data)
        self._buffer += data
        if self.size > limits.IN_MEMORY_BYTES:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="bros-", buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            while self._buffer:
                del self._buffer[: self._file.write(self._buffer)]

    def array(self, dtype: DTypeLike) -> NDArray[Any]:
        """Flat. A map outlives the spool, and its file goes when it does."""
        if self._file is None:
            return np.frombuffer(self._buffer, dtype)
        return np.memmap(self._file, dtype, mode="r")


def stacked(blocks: Iterable[NDArray[Any]], dtype: DTypeLike) -> NDArray[Any]:
    """The blocks, of which there is at least one, joined along their first axis."""
    spool = Spool()
    for block in blocks:
        spool.write(np.asarray(block, dtype).tobytes())
    return spool.array(dtype).reshape(-1, *block.shape[1:])


def row_blocks(rows: int, row_shape: tuple[int, ...]) -> Iterator[slice]:
    step = max(1, _BLOCK_VALUES // math.prod(row_shape))
    return (slice(start, start + step) for start in range(0, rows, step))


def cast(x: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """Contiguous and of this type. What is on disk is never loaded whole."""
    if x.dtype == dtype and x.flags.c_contiguous:
        return x
    if not isinstance(x, np.memmap):
        return np.ascontiguousarray(x, dtype)
    return stacked((x[part] for part in row_blocks(len(x), x.shape[1:])), dtype)


def gathered(*parts: tuple[NDArray[Any], NDArray[np.int64]]) -> NDArray[Any]:
    """These rows of these arrays, as one. What is on disk is never loaded whole."""
    if not any(isinstance(x, np.memmap) for x, _ in parts):
        taken = [x[rows] for x, rows in parts]
        return np.concatenate(taken) if taken[1:] else taken[0]
    blocks = (x[rows[part]] for x, rows in parts for part in row_blocks(len(rows), x.shape[1:]))
    return stacked(blocks, parts[0][0].dtype)
