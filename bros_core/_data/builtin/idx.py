"""Reading the IDX files in which MNIST is published."""

import gzip
import math
import struct
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base import limits
from bros_core._errors import DataError

_DAMAGED = "the file is damaged or is not the expected IDX file. Replace it with a fresh copy."


def read_idx(path: Path, item_shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """An array of bytes with shape (N, *item_shape), from a plain or gzipped file."""
    # Browsers may expand a download and keep its .gz name.
    with path.open("rb") as raw:
        opener = gzip.open if raw.read(2) == b"\x1f\x8b" else open
    rank = 1 + len(item_shape)
    try:
        with opener(path, "rb") as file:
            magic, *shape = struct.unpack(f">{1 + rank}I", file.read(4 + 4 * rank))
            if magic != 0x800 + rank or tuple(shape[1:]) != item_shape:
                raise DataError(_DAMAGED)
            size = math.prod(shape)
            if shape[0] > limits.MAX_ROWS or size > limits.FREE_BYTES:
                raise DataError(_DAMAGED)
            content = bytearray(file.read(size + 1))
    except (struct.error, EOFError, zlib.error, gzip.BadGzipFile):
        raise DataError(_DAMAGED) from None
    if len(content) != size:
        raise DataError(_DAMAGED)
    return np.frombuffer(content, dtype=np.uint8).reshape(shape)
