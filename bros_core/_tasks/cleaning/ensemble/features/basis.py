"""Features in which a linear model is a kernel machine, and gradient steps converge quickly.

They are the inputs beside a Nyström approximation of a Gaussian kernel, turned to their principal
axes. Dividing each axis by its own spread then evens out the curvature, for Y and Z alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bros_core._tasks.cleaning.ensemble.section import MOST_FEATURES

_SAMPLE_ROWS, _MOST_INPUTS, _LANDMARKS = 8000, 512, 1000
# The side of the largest matrix whose eigenvectors are sought.
_MOST_SIDE = 2048
# In units of one over the mean squared distance: a wide kernel for trends, a narrow one for detail.
_SHARPNESS = (1.0, 4.0)
_LINEAR = 0.5
_NEGLIGIBLE, _LEAST_SPARE = 1e-7, 0.05
_PENALTIES = 10 ** torch.arange(-6, -0.9, 0.25, dtype=torch.float64)


@dataclass(frozen=True)
class Basis:
    centre: Tensor
    reduction: Tensor
    landmarks: Tensor
    offset: Tensor
    rotation: Tensor
    variances: Tensor
    sharpness: tuple[float, ...] = _SHARPNESS

    @classmethod
    def restored(cls, saved: Mapping[str, Tensor]) -> Self:
        """From `tensors`, without their prefix. Only training needs the variances."""
        own = {name: value for name, value in saved.items() if name != "sharpness"}
        return cls(**own, variances=torch.zeros(0), sharpness=tuple(saved["sharpness"].tolist()))

    def reduced(self, inputs: Tensor) -> Tensor:
        """The mean squared distance between two of these is 1."""
        return (inputs - self.centre) @ self.reduction

    def __call__(self, inputs: Tensor) -> Tensor:
        expanded = _expanded(self.reduced(inputs), self.landmarks, self.sharpness)
        return (expanded - self.offset) @ self.rotation

    def tensors(self) -> dict[str, Tensor]:
        own = {name: value for name, value in vars(self).items() if name != "variances"}
        own["sharpness"] = torch.tensor(self.sharpness)
        return {f"basis.{name}": value.contiguous() for name, value in own.items()}


def fit_basis(inputs: Tensor, rng: np.random.Generator) -> Basis:
    size = _SAMPLE_ROWS if inputs.shape[1] <= _MOST_SIDE else _MOST_SIDE
    sample = inputs[rng.permutation(len(inputs))[:size]]
    centre = sample.mean(0)
    variances, reduction = _axes(sample - centre, _MOST_INPUTS)
    reduction = reduction / (2 * variances.sum()).sqrt()
    reduced = (sample - centre) @ reduction
    landmarks = reduced[:_LANDMARKS].clone()
    values, vectors = torch.linalg.eigh(_kernel(landmarks.double(), landmarks.double()))
    whitening = (vectors * values.clamp(min=1e-3).rsqrt()).float()
    mixing = torch.block_diag(_LINEAR * torch.eye(reduced.shape[1]), whitening)
    offset = (expanded := _expanded(reduced, landmarks, _SHARPNESS)).mean(0)
    variances, rotation = _axes((expanded - offset) @ mixing, MOST_FEATURES)
    return Basis(centre, reduction, landmarks, offset, mixing @ rotation, variances)


def ridge_penalty(features: Tensor, labels: Tensor, classes: int) -> float:
    """The best for least squares on these labels, by generalised cross-validation."""
    step = 1 + len(labels) // _SAMPLE_ROWS
    x, y = features[::step].cpu(), functional.one_hot(labels[::step].cpu(), classes).float()
    x, y, rows = x - x.mean(0), y - y.mean(0), len(x)
    variances, axes = _axes(x, x.shape[1])
    explained = (axes.T @ (x.T @ y) / rows).double().square().sum(1) / variances
    kept = variances / (variances + _PENALTIES[:, None])
    left = (y.double().square().sum() / rows - (explained * kept * (2 - kept)).sum(1)).clamp(min=0)
    # Freedom costs a little extra, since the criterion is too eager to interpolate.
    spare = 1 - (1.1 * kept.sum(1) + 1) / rows
    errors = (left / spare**2).where(spare > _LEAST_SPARE, torch.inf)
    errors[-1].clamp_(max=1e30)
    return float(_PENALTIES[errors.argmin()]) * rows / len(labels)


def _kernel(a: Tensor, b: Tensor, sharpness: tuple[float, ...] = _SHARPNESS) -> Tensor:
    distances = torch.cdist(a, b).square_()
    # Far rows would give subnormal numbers, on which CPUs are very slow.
    return torch.stack([(-each * distances).clamp_(min=-30).exp_() for each in sharpness]).mean(0)


def _expanded(reduced: Tensor, landmarks: Tensor, sharpness: tuple[float, ...]) -> Tensor:
    return torch.cat([reduced, _kernel(reduced, landmarks, sharpness)], 1)


def _axes(centred: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The largest principal variances, and their directions as columns."""
    rows, width = centred.shape
    if centred.abs().max() < 1e-6:
        return torch.ones(1), torch.eye(width, 1)
    wide = rows < width
    products = centred @ centred.T if wide else centred.T @ centred
    values, vectors = torch.linalg.eigh(products.double() / rows)
    count = min(most, int((values > _NEGLIGIBLE * values[-1]).sum()))
    values, vectors = values[-count:].float(), vectors[:, -count:].float()
    return values, functional.normalize(centred.T @ vectors, dim=0) if wide else vectors
