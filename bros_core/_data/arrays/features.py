"""Checking feature arrays and choosing the type that they are kept in."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base import limits
from bros_core._data.base.checks import check_rows
from bros_core._data.base.spool import cast
from bros_core._errors import DataError

_FLOAT32 = np.finfo(np.float32)
OUT_OF_RANGE = "Features must be finite and within ±3.4e38: fill in, rescale or remove it."


def first_out_of_range(x: NDArray[Any]) -> tuple[int, ...] | None:
    """The index of the first NaN, infinity or value beyond float32."""
    # NaN fails these comparisons too, and good data needs no temporary of its own size.
    if x.dtype.kind != "f" or (x.min() >= _FLOAT32.min and x.max() <= _FLOAT32.max):
        return None
    within = (x >= _FLOAT32.min) & (x <= _FLOAT32.max) & np.isfinite(x)
    return tuple(int(index) for index in np.unravel_index(within.argmin(), x.shape))


def checked_features(x: NDArray[Any]) -> NDArray[Any]:
    if x.dtype.kind not in "biuf":
        raise DataError(f"x has type {x.dtype}, but must be numeric. Use x.astype('float64').")
    if x.ndim == 0 or x.size == 0:
        raise DataError(f"x is empty (shape {x.shape}). It needs rows with at least one feature.")
    check_rows(len(x))
    if math.prod(x.shape[1:]) > limits.MAX_FEATURES:
        raise DataError(
            f"x has shape {x.shape}: more than {limits.MAX_FEATURES:,} values an example. "
            "Put the examples along the first axis, or make them smaller."
        )
    if x.dtype.kind == "f" and x.itemsize < 4:
        x = cast(x, np.float32)
    if (index := first_out_of_range(x)) is not None:
        raise DataError(f"x{list(index)} is {x[index]}. {OUT_OF_RANGE}")
    return x[:, None] if x.ndim == 1 else x


def common_dtype(arrays: Sequence[NDArray[Any]]) -> type[np.generic]:
    """One type for all splits: uint8 if they all are, else float32 unless that blurs a feature."""
    if all(x.dtype == np.uint8 for x in arrays):
        return np.uint8
    if all(np.can_cast(x.dtype, np.float32) for x in arrays):
        return np.float32
    low = np.min([x.min(axis=0).astype(np.float64) for x in arrays], axis=0)
    high = np.max([x.max(axis=0).astype(np.float64) for x in arrays], axis=0)
    magnitude = np.maximum(np.abs(low), np.abs(high))
    spacing = np.maximum(magnitude * _FLOAT32.eps, _FLOAT32.tiny)
    # Beyond 2**24 float32 skips whole numbers, such as the seconds of a timestamp.
    blurred = (high > low) & ((spacing > 1e-4 * (high - low)) | (magnitude > 2**24))
    return np.float64 if blurred.any() else np.float32
