"""Brings images to the model's layout and scale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Pixels = NDArray[np.float32]
"""(batch, height, width, channels), from 0 to 1."""


@dataclass(frozen=True)
class ImageScaler:
    """Model input = ((x - low) / span - mean) / deviation, with the channels first."""

    low: float
    span: float
    mean: Pixels
    deviation: Pixels

    def pixels(self, x: NDArray[Any]) -> Pixels:
        pixels: Pixels = ((x - self.low) / self.span).astype(np.float32)
        return pixels.reshape(*x.shape[:3], -1)

    def normalize(self, pixels: Pixels) -> Tensor:
        inputs = torch.from_numpy((pixels - self.mean) / self.deviation)
        return inputs.permute(0, 3, 1, 2).contiguous()

    def transform(self, x: NDArray[Any]) -> Tensor:
        return self.normalize(self.pixels(x))

    def tensors(self, prefix: str = "input") -> dict[str, Tensor]:
        values = vars(self).items()
        return {f"{prefix}.{name}": torch.tensor(v, dtype=torch.float64) for name, v in values}

    @classmethod
    def restored(cls, tensors: Mapping[str, Tensor], prefix: str = "input") -> Self:
        low, span = (float(tensors[f"{prefix}.{name}"]) for name in ("low", "span"))
        mean, deviation = (tensors[f"{prefix}.{name}"].float() for name in ("mean", "deviation"))
        return cls(low, span, mean.numpy(), deviation.numpy())


def fit_image_scaler(x: NDArray[Any], own_inputs: bool = False) -> ImageScaler:
    """A model that prepares its `own_inputs` gets pixels from 0 to 1."""
    low = float(x.min())
    span = float(x.max()) - low or 1.0
    if own_inputs:
        # Bytes of a dim photograph stay dim. Those that end at 16 are on another scale.
        low, span = (0.0, 255.0) if x.dtype == np.uint8 and low + span > 16 else (low, span)
        return ImageScaler(low, span, np.zeros(1, np.float32), np.ones(1, np.float32))
    sample = (x[:: max(1, x.size // 2**20)] - low) / span
    sample = sample.reshape(-1, x.shape[3] if x.ndim == 4 else 1)
    deviation = sample.std(0, dtype=np.float64).clip(min=1e-3)
    mean = sample.mean(0, dtype=np.float64)
    return ImageScaler(low, span, mean.astype(np.float32), deviation.astype(np.float32))
