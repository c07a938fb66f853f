"""RandAugment (Cubuk, Zoph, Shlens and Le), on Pillow's operations."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageEnhance, ImageOps

from bros_core._tasks.shared.images.scaling import Pixels

_GREY = "gray"


def _affine(image: Image.Image, *matrix: float) -> Image.Image:
    return image.transform(image.size, Image.Transform.AFFINE, matrix, fillcolor=_GREY)


# Each takes an image and a strength from -1 to 1.
_OPERATIONS: list[Callable[[Image.Image, float], Image.Image]] = [
    lambda image, s: image,
    lambda image, s: ImageOps.autocontrast(image),
    lambda image, s: ImageOps.equalize(image),
    lambda image, s: ImageOps.posterize(image, 8 - round(4 * abs(s))),
    lambda image, s: ImageOps.solarize(image, round(256 * (1 - abs(s)))),
    lambda image, s: ImageEnhance.Brightness(image).enhance(1 + 0.9 * s),
    lambda image, s: ImageEnhance.Color(image).enhance(1 + 0.9 * s),
    lambda image, s: ImageEnhance.Contrast(image).enhance(1 + 0.9 * s),
    lambda image, s: ImageEnhance.Sharpness(image).enhance(1 + 0.9 * s),
    lambda image, s: image.rotate(30 * s, fillcolor=_GREY),
    lambda image, s: _affine(image, 1, 0.3 * s, 0, 0, 1, 0),
    lambda image, s: _affine(image, 1, 0, 0, 0.3 * s, 1, 0),
    lambda image, s: _affine(image, 1, 0, 0.45 * s * image.width, 0, 1, 0),
    lambda image, s: _affine(image, 1, 0, 0, 0, 1, 0.45 * s * image.height),
]


def rand_augment(pixels: Pixels, count: int, magnitude: float, rng: np.random.Generator) -> Pixels:
    choices = rng.integers(len(_OPERATIONS), size=(len(pixels), count))
    strengths = magnitude * rng.choice([-1, 1], size=choices.shape)
    levels = (pixels * 255).round().astype(np.uint8)
    # Anything but RGB is treated as so many grey images, which all get the same operations.
    channels = levels.shape[3]
    for array, chosen, signed in zip(levels, choices.tolist(), strengths.tolist(), strict=True):
        for plane in [array] if channels == 3 else np.moveaxis(array, 2, 0):
            image = Image.fromarray(plane)
            for choice, strength in zip(chosen, signed, strict=True):
                image = _OPERATIONS[choice](image, strength)
            plane[...] = image
    return (levels / np.float32(255)).astype(np.float32, copy=False)
