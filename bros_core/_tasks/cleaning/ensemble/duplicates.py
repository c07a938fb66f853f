"""Rows that are the same, nearly the same, or unlike all others."""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from bros_core._data import Split
from bros_core._tasks.cleaning.ensemble.pool import Integers

_NEIGHBOURS, _BLOCK_VALUES = 10, 2**23
# As a share of the usual distance to the nearest row. In few dimensions chance brings rows closer.
_NEAR_EMBEDDED, _NEAR_IN_TABLE, _LEAST_DIMENSIONS = 0.36, 0.02, 4
_SAME = 1e-3


class Neighbours(NamedTuple):
    rows: Tensor
    """Each row's nearest others, nearest first."""
    distances: Tensor


def fingerprints(split: Split) -> Integers:
    """Equal for rows that are equal but for their labels and ids."""

    def one(row: int) -> bytes:
        values = split.x[row] if split.x.dtype == np.uint8 else split.x[row].astype(np.float64) + 0
        content = b"" if split.content is None else split.content[row].tobytes()
        return blake2b(values.tobytes() + content, digest_size=8).digest()

    return np.frombuffer(b"".join(map(one, range(len(split.y)))), np.int64)


def neighbours(points: Tensor, among: Tensor | None = None) -> Neighbours:
    others = points if among is None else among
    count, size = min(_NEIGHBOURS, len(others) - (among is None)), 1 + _BLOCK_VALUES // len(others)
    found = []
    for start in range(0, len(points), size):
        distances = torch.cdist(points[start : start + size], others)
        if among is None:
            distances.diagonal(start).fill_(torch.inf)
        found.append(distances.topk(count, largest=False))
    return Neighbours(torch.cat([f.indices for f in found]), torch.cat([f.values for f in found]))


def near_limit(found: Neighbours, dimensions: int, *, embedded: bool) -> float:
    """Rows that are closer than this are nearly the same."""
    usual = found.distances.where(found.distances > _SAME, torch.inf).amin(1).median()
    if not usual.isfinite() or dimensions < _LEAST_DIMENSIONS:
        return 0.0
    return float(usual) * (_NEAR_EMBEDDED if embedded else _NEAR_IN_TABLE)


def families(prints: Integers, found: Neighbours, limit: float) -> Integers:
    """A number for each row, which it shares with its repeats and near repeats."""
    _, first, same = np.unique(prints, return_index=True, return_inverse=True)
    rows, places = (each.numpy() for each in (found.distances < limit).nonzero(as_tuple=True))
    starts = np.concatenate([np.arange(len(prints)), rows])
    ends = np.concatenate([first[same], found.rows.numpy()[rows, places]])
    links = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(len(prints),) * 2)
    numbers: Integers = sparse.csgraph.connected_components(links, directed=False)[1]
    return numbers.astype(np.int64)


def outliers(found: Neighbours) -> Tensor:
    """Beyond Tukey's far fence, by the logarithm of the distance to the nearest rows."""
    reach = found.distances.mean(1)
    if (apart := reach > _SAME).sum() < 2 * _NEIGHBOURS:
        return torch.zeros_like(apart)
    low, high = reach[apart].log().quantile(torch.tensor([0.25, 0.75]))
    return reach.log().gt(high + 3 * (high - low).clamp(min=0.03))
