"""Reading images of any size and mode into one array."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from math import isqrt
from statistics import median_high
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bros_core._data.arrays.labelled import RawSplit
from bros_core._data.arrays.labels import Labels, check_class_count, class_name
from bros_core._data.base import limits
from bros_core._data.base.checks import clean_name, counted, located, quoted
from bros_core._data.base.spool import Spool
from bros_core._data.files.folders import Filed
from bros_core._data.files.source import Source
from bros_core._errors import DataError

if TYPE_CHECKING:
    from PIL.Image import Image

# Named one by one, since Pillow hands some other formats to outside programs.
_FORMATS = ["JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "PPM"]
_LONGEST_SIDE, _ENCODER_SIDE = 64, 224
_ENCODER_BYTES = 2**31
_GREY = ("1", "L", "LA", "I", "I;16", "I;16B", "F")
_ORIENTATION, _QUARTER_TURNS = 0x112, (5, 6, 7, 8)


class Frame(NamedTuple):
    size: tuple[int, int]
    mode: str
    larger: int = 0
    """The side of a second copy, for an encoder, if the images have more detail than `size`."""


def choose_frame(source: Source, files: list[Filed]) -> Frame:
    """The commonest size, shrunk for the default models, and grey only if every image is."""
    sizes: Counter[tuple[int, int]] = Counter()
    grey = True
    for file in files:
        with _opened(file) as image:
            turned = image.getexif().get(_ORIENTATION) in _QUARTER_TURNS
            sizes[image.size[::-1] if turned else image.size] += 1
            grey &= image.mode in _GREY
    width, height = sizes.most_common(1)[0][0]
    scale = min(1, _LONGEST_SIDE / max(width, height))
    size = max(1, round(width * scale)), max(1, round(height * scale))
    mode, typical = "L" if grey else "RGB", median_high(map(max, sizes.elements()))
    larger = min(typical, _ENCODER_SIDE, isqrt(_ENCODER_BYTES // (len(files) * len(mode))))
    if side := source.options.image_size:
        return Frame((side, side), mode)
    if resized := len(files) - sizes[size]:
        source.note(
            f"resized {counted(resized, 'image')} to {size[0]}×{size[1]}. Set image_size for "
            "another size."
        )
    return Frame(size, mode, larger if larger > _LONGEST_SIDE else 0)


def labels_of(files: list[Filed]) -> Labels:
    folders, codes = np.unique([file.folder for file in files], return_inverse=True)
    check_class_count(len(folders))
    return Labels([class_name(name, quoted(name)) for name in folders.tolist()], codes)


def read_images(source: Source, files: list[Filed], frame: Frame, labels: Labels) -> RawSplit:
    source.check_size(len(files), len(files) * frame.size[0] * frame.size[1] * len(frame.mode))
    ids = np.array([clean_name(file.name, "the file name") for file in files])
    sizes = [frame.size, *[(frame.larger, frame.larger)] * bool(frame.larger)]
    source.check_size(0, len(files) * frame.larger**2 * len(frame.mode))
    spools, aspects = [Spool() for _ in sizes], np.empty(len(files), np.float32)
    for place, file in enumerate(files):
        copies, aspects[place] = _pixels(file, frame, sizes)
        for spool, pixels in zip(spools, copies, strict=True):
            spool.write(pixels)
    shapes = [(len(files), *size[::-1], *[3] * (frame.mode == "RGB")) for size in sizes]
    x, *larger = (s.array(np.uint8).reshape(shape) for s, shape in zip(spools, shapes, strict=True))
    skips = files[-1].position not in (None, len(files) - 1)
    positions = np.array([file.position for file in files]) if skips else None
    return RawSplit(x, labels, ids, (), positions, larger[0] if larger else None, aspects)


def _pixels(file: Filed, frame: Frame, sizes: list[tuple[int, int]]) -> tuple[list[bytes], float]:
    """A copy of each size, and the image's own width over its height."""
    from PIL import Image, ImageOps

    with _opened(file) as opened:
        # A JPEG decodes several times faster at a fraction of its size.
        opened.draft(None, (max(2 * max(frame.size), frame.larger),) * 2)
        image = ImageOps.exif_transpose(opened)
        if image.mode.startswith(("I", "F")):
            values = np.asarray(image, np.float64)
            # Wide pixels often hold only bytes, and floats go from 0 to 1.
            top = 65535 if values.max() > 255 or "16" in image.mode else 255
            top = 1 if image.mode == "F" and values.max() <= 1 else top
            scaled = np.nan_to_num(values * (255 / top)).round().clip(0, 255)
            image = Image.fromarray(scaled.astype(np.uint8))
        if image.has_transparency_data:
            white = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(white, image.convert("RGBA"))
        image = image.convert(frame.mode)
        copies = [image.resize(size, Image.Resampling.BICUBIC).tobytes() for size in sizes]
        return copies, image.width / image.height


@contextmanager
def _opened(file: Filed) -> Iterator["Image"]:
    from PIL import Image

    large = f"it has more than {limits.MAX_IMAGE_PIXELS:,} pixels. Shrink it."
    with located(quoted(file.name)):
        content = io.BytesIO(file.member.read())
        try:
            with Image.open(content, formats=_FORMATS) as image:
                if image.width * image.height > limits.MAX_IMAGE_PIXELS:
                    raise DataError(large)
                yield image
        except DataError:
            raise
        except Image.DecompressionBombError:
            raise DataError(large) from None
        except Exception as error:  # Pillow's decoders raise many kinds.
            raise DataError(
                f"it is damaged, or is none of {', '.join(_FORMATS)}. Convert or remove it."
            ) from error
