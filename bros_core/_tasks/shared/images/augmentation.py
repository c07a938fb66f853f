"""The paper's augmentations. A batch is augmented once, so every pass sees the same images."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._data import Split
from bros_core._spec import Job
from bros_core._tasks.shared.images.rand_augment import rand_augment
from bros_core._tasks.shared.images.scaling import ImageScaler, Pixels
from bros_core._tasks.shared.images.section import Augmentation


class AugmentedBatch(NamedTuple):
    inputs: Tensor
    labels: Tensor
    own: float
    """Each image's own share. The rest is the image before it."""
    smoothing: float

    @classmethod
    def of(
        cls,
        split: Split,
        rows: NDArray[np.int64],
        scaler: ImageScaler,
        job: Job,
        rng: np.random.Generator,
        device: torch.device,
    ) -> "AugmentedBatch":
        pixels, spec = scaler.pixels(split.x[rows]), job.section(Augmentation)
        inputs, own = (
            augment(pixels, scaler, spec, rng) if spec else (scaler.normalize(pixels), 1.0)
        )
        labels = torch.tensor(split.y[rows], device=device)
        return cls(inputs.to(device), labels, own, spec.label_smoothing if spec else 0.0)

    def loss(self, outputs: Tensor, part: slice, weights: Tensor) -> Tensor:
        """A mixed image has a term for each label, weighted by the row that the label came from."""

        def term(roll: int) -> Tensor:
            labels = self.labels.roll(roll)[part]
            losses = functional.cross_entropy(
                outputs, labels, reduction="none", label_smoothing=self.smoothing
            )
            return (weights.roll(roll)[part] * losses).sum()

        return self.own * term(0) + (1 - self.own) * term(1)


def augment(
    pixels: Pixels, scaler: ImageScaler, spec: Augmentation, rng: np.random.Generator
) -> tuple[Tensor, float]:
    """The model's inputs, and each image's own share after mixing with the one before it."""
    if spec.crop:
        pixels = _crop(pixels, spec.crop, rng)
    if spec.flip:
        pixels = np.where(rng.random((len(pixels), 1, 1, 1)) < 0.5, pixels[:, :, ::-1], pixels)
    if spec.rand_augment:
        pixels = rand_augment(pixels, spec.rand_augment, spec.magnitude, rng)
    inputs = scaler.normalize(pixels)
    for row in np.flatnonzero(rng.random(len(inputs)) < spec.erasing):
        rows, columns = _box(inputs, rng.uniform(0.02, 1 / 3), rng)
        inputs[row, :, rows, columns] = 0
    return _mix(inputs, spec, rng)


def _crop(pixels: Pixels, share: float, rng: np.random.Generator) -> Pixels:
    count, height, width, _ = pixels.shape
    down, across = round(share * height), round(share * width)
    padded = np.pad(pixels, ((0, 0), (down, down), (across, across), (0, 0)), mode="reflect")
    tops, lefts = rng.integers(2 * down + 1, size=count), rng.integers(2 * across + 1, size=count)
    return np.stack(
        [
            image[top : top + height, left : left + width]
            for image, top, left in zip(padded, tops, lefts, strict=True)
        ]
    )


def _box(images: Tensor, area: float, rng: np.random.Generator) -> tuple[slice, slice]:
    """A random box that covers about this share of an image."""

    def span(side: int) -> slice:
        length = round(side * area**0.5)
        start = int(rng.integers(side - length + 1))
        return slice(start, start + length)

    return span(images.shape[2]), span(images.shape[3])


def _mix(inputs: Tensor, spec: Augmentation, rng: np.random.Generator) -> tuple[Tensor, float]:
    if not (spec.mixup or spec.cutmix):
        return inputs, 1.0
    partners = inputs.roll(1, 0)
    if spec.mixup and (not spec.cutmix or rng.random() < 0.5):
        own = float(rng.beta(spec.mixup, spec.mixup))
        return partners.lerp_(inputs, own), own
    rows, columns = _box(inputs, rng.beta(spec.cutmix, spec.cutmix), rng)
    inputs[:, :, rows, columns] = partners[:, :, rows, columns]
    return inputs, 1 - inputs[0, 0, rows, columns].numel() / inputs[0, 0].numel()
