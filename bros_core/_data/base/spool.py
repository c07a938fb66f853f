"""Arrays that are built piece by piece, and move to disk once they are large."""

import math
import mmap
import sys
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bros_core._data.base import limits

_BLOCK_VALUES, _PIECE_BYTES = 2**19, 2**20


class Spool:
    """It appends to a file and maps it afterwards: a write to a map crashes on a full disk."""

    def __init__(self) -> None:
        self.size = 0
        self._buffer = bytearray()
        self._file: IO[bytes] | None = None

    def write(self, data: bytes | bytearray) -> None:
        self.size += len(data)
        self._buffer += data
        room = limits.IN_MEMORY_BYTES
        if len(self._buffer) > (min(room, _PIECE_BYTES) if self._file else room):
            self._flush()

    def write_integer(self, value: int) -> None:
        """For an array of int64."""
        self.write(value.to_bytes(8, sys.byteorder))

    def _flush(self) -> None:
        if self._file is None:
            self._file = tempfile.TemporaryFile(prefix="bros-", buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        while self._buffer:
            del self._buffer[: self._file.write(self._buffer)]

    def array(self, dtype: DTypeLike) -> NDArray[Any]:
        """Flat. A map outlives the spool, and its file goes when it does."""
        if self._file is None:
            return np.frombuffer(self._buffer, dtype)
        self._flush()
        return np.memmap(self._file, dtype, mode="r")


class GroupedSpool:
    """Many arrays that grow in any order, in the memory and the open files of one."""

    def __init__(self) -> None:
        self.sizes: dict[str, int] = {}
        self._held: dict[str, bytearray] = defaultdict(bytearray)
        self._extents: dict[str, list[slice]] = defaultdict(list)
        self._all, self._waiting = Spool(), 0

    def write(self, name: str, data: bytes) -> None:
        self.sizes[name] = self.sizes.get(name, 0) + len(data)
        self._held[name] += data
        self._waiting += len(data)
        if self._waiting > min(limits.IN_MEMORY_BYTES, 8 * _PIECE_BYTES):
            self._flush()

    def arrays(self, dtype: DTypeLike) -> dict[str, NDArray[Any]]:
        self._flush()
        whole = self._all.array(np.uint8)
        extents = [extent for name in self.sizes for extent in self._extents[name]]
        if any(one.stop != other.start for one, other in pairwise(extents)):
            ordered = Spool()
            for piece in (piece for extent in extents for piece in pieces(whole[extent])):
                ordered.write(piece)
            whole = ordered.array(np.uint8)
        ends = accumulate(self.sizes.values())
        return {
            name: whole[end - size : end].view(dtype)
            for (name, size), end in zip(self.sizes.items(), ends, strict=True)
        }

    def _flush(self) -> None:
        for name, data in self._held.items():
            self._extents[name].append(slice(self._all.size, self._all.size + len(data)))
            self._all.write(data)
        self._held.clear()
        self._waiting = 0


def pieces(array: NDArray[Any]) -> Iterator[bytes]:
    """Its bytes in C order. What is on disk does not stay in memory."""
    step = max(1, 4 * _PIECE_BYTES // max(1, array[:1].nbytes))
    for start in range(0, len(array), step):
        yield array[start : start + step].tobytes()
        release(array)


def release(array: NDArray[Any]) -> None:
    """Give back the pages of a read-only map. They would count as the process's memory."""
    if isinstance(array, np.memmap) and array.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        base: Any = array
        while isinstance(base, np.ndarray):
            base = base.base
        base.madvise(mmap.MADV_DONTNEED)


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
