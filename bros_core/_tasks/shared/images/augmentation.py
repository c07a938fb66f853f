"""The paper's augmentations. A batch is augmented once, so every pass sees the same images."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._data import Split
from bros_core._recursion import stream_rng
from bros_core._spec import MODELS, Job, section_of
from bros_core._tasks.shared.images.rand_augment import rand_augment
from bros_core._tasks.shared.images.scaling import ImageScaler, Pixels, fit_image_scaler
from bros_core._tasks.shared.images.section import Augmentation


class AugmentedBatch(NamedTuple):
    inputs: Tensor
    labels: Tensor
    own: float
    """Each image's own share. The rest is the image before it."""
    smoothing: float

    def loss(self, outputs: Tensor, part: slice, weights: Tensor) -> Tensor:
        """A mixed image has a term for each label, weighted by the row that the label came from."""

        def term(roll: int) -> Tensor:
            labels = self.labels.roll(roll)[part]
            losses = functional.cross_entropy(
                outputs, labels, reduction="none", label_smoothing=self.smoothing
            )
            return (weights.roll(roll)[part] * losses).sum()

        return self.own * term(0) + (1 - self.own) * term(1)


class Augmenter:
    def __init__(self, job: Job, train: Split, device: torch.device) -> None:
        self.scaler = fit_image_scaler(train.x, MODELS[job.model.name].own_inputs)
        self.rng = stream_rng(job.seed, "augment")
        self._spec, self._device = section_of(job, Augmentation), device

    def batch(self, split: Split, rows: NDArray[np.int64]) -> AugmentedBatch:
        scaler, spec, device = self.scaler, self._spec, self._device
        pixels, labels = scaler.pixels(split.x[rows]), torch.tensor(split.y[rows], device=device)
        if spec is None:
            return AugmentedBatch(scaler.normalize(pixels).to(device), labels, 1.0, 0.0)
        inputs, own = augment(pixels, scaler, spec, self.rng)
        return AugmentedBatch(inputs.to(device), labels, own, spec.label_smoothing)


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
