"""Brings features to one scale, so that the default step sizes suit any units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_SAMPLE_VALUES = 2**22
# Curvature grows with the inputs' largest principal variance, and gradient noise with the total.
_LARGEST_VARIANCE = 8.0
_TOTAL_VARIANCE = 100.0
_LIMIT = 8.0


@dataclass(frozen=True)
class FeatureScaler:
    """Model input = clip((x - mean) / spread, ±8) · gain."""

    mean: Tensor
    spread: Tensor
    gain: float

    def transform(self, x: NDArray[Any]) -> Tensor:
        # Centred in double precision, where a large offset such as a timestamp's loses nothing.
        scaled = torch.from_numpy(x.astype(np.float64)).sub_(self.mean).div_(self.spread)
        return scaled.clamp_(-_LIMIT, _LIMIT).float().mul_(self.gain)

    def tensors(self) -> dict[str, Tensor]:
        values = {"mean": self.mean, "spread": self.spread, "gain": self.gain, "limit": _LIMIT}
        return {
            f"input.{name}": torch.as_tensor(v, dtype=torch.float64) for name, v in values.items()
        }

    @classmethod
    def restored(cls, tensors: Mapping[str, Tensor]) -> Self:
        return cls(tensors["input.mean"], tensors["input.spread"], float(tensors["input.gain"]))


class Unscaled:
    def transform(self, x: NDArray[Any]) -> Tensor:
        return torch.tensor(x)

    def tensors(self) -> dict[str, Tensor]:
        return {}


def fit_scaler(x: NDArray[Any]) -> FeatureScaler:
    size = max(256, _SAMPLE_VALUES // x[0].size)
    rows = np.sort(np.random.default_rng(0).permutation(len(x))[:size])
    sample = x[rows].reshape(len(rows), -1).astype(np.float64)

    # The spread is the typical distance from the median, among values that differ from it.
    # For a continuous feature that is near the standard deviation. For a sparse one, such as
    # a border pixel, it is the size of its rare values, which the standard deviation would
    # blow up. The largest distances are left out, as a stray 99999 would flatten the rest.
    median = np.median(sample, axis=0)
    spread = np.array(
        [_typical(np.abs(column - at)) for column, at in zip(sample.T, median, strict=True)]
    )
    unseen = spread == 0
    if unseen.any():
        flat = x.reshape(len(x), -1)
        extent = flat.max(0).astype(np.float64) - flat.min(0)
        spread[unseen] = np.where(extent > 0, extent, np.inf)[unseen]
    sample -= median
    sample /= spread
    sample.clip(-_LIMIT, _LIMIT, out=sample)
    centre = sample.mean(0)
    sample -= centre

    total = float(np.einsum("ij,ij->", sample, sample)) / len(sample)
    gain = 1.0
    if total > 0:
        gain = min(_LARGEST_VARIANCE / _largest_variance(sample), _TOTAL_VARIANCE / total) ** 0.5
    mean = median + centre * np.where(np.isfinite(spread), spread, 0)
    shape = x.shape[1:]
    return FeatureScaler(torch.tensor(mean).view(shape), torch.tensor(spread).view(shape), gain)


def _typical(distances: NDArray[np.float64]) -> float:
    moved = distances[distances > 0]
    if not len(moved):
        return 0.0
    capped = np.minimum(moved, np.quantile(moved, 0.9, method="lower") * 3)
    return float(np.sqrt(np.mean(capped**2)))


def _largest_variance(centred: NDArray[np.float64]) -> float:
    vector = np.random.default_rng(0).standard_normal(centred.shape[1])
    for _ in range(20):
        vector = centred.T @ (centred @ (vector / np.linalg.norm(vector))) / len(centred)
    return float(np.linalg.norm(vector))
