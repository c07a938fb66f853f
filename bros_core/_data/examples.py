"""Training rows as a person would look at them: a table's values, or a picture."""

import base64
import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base import limits
from bros_core._data.base.types import CUT_MARK, Column, has_text, is_image, is_text, texts_of
from bros_core._data.tables.features import decode

_MAX_VALUES, _LONGEST_SIDE = 40, 128


class Example(NamedTuple):
    values: dict[str, str | float | None]
    image: str | None = None
    """A PNG file in base64."""


class ShownRows(NamedTuple):
    x: NDArray[Any]
    columns: Sequence[Column] = ()
    feature_names: Sequence[str] = ()
    content: NDArray[Any] | None = None
    aspects: NDArray[Any] | None = None
    whole_texts: Sequence[bytes] | None = None
    """Empty for a row that was not cut. A dataset of an earlier release has none."""


def show_examples(rows: ShownRows) -> list[Example]:
    x, columns, feature_names, content, aspects, whole_texts = rows
    if is_image(x.shape[1:]):
        x = x if content is None else content
        # Arrays come in any range, such as 0 to 16 or -1 to 1.
        low, span = float(x.min()), float(x.max()) - float(x.min()) or 1
        images = ((image.astype(float) - low) * (255 / span) for image in x)
        shapes = [x.shape[2] / x.shape[1]] * len(x) if aspects is None else aspects.tolist()
        return [Example({}, png) for png in map(_png, images, shapes)]
    x = x.reshape(len(x), -1)
    if not columns:
        names = feature_names or [f"x{number}" for number in range(min(x.shape[1], _MAX_VALUES))]
        columns = [Column(name=name, kind="number") for name in names[:_MAX_VALUES]]
    shown = [column for column in columns if column.features][:_MAX_VALUES]
    values = [decode(shown, row) for row in x]
    if has_text(columns):
        names = [column.name for column in columns if column.kind == "text"]
        read = x if is_text(columns) or content is None else content
        if whole_texts is None:
            texts = list(map(_marked_texts, read))
        else:
            pairs = zip(read, whole_texts, strict=True)
            texts = [texts_of(np.frombuffer(t, np.uint8) if t else row) for row, t in pairs]
        values = [dict(zip(names, t, strict=False)) | v for t, v in zip(texts, values, strict=True)]
    return list(map(Example, values))


def _marked_texts(row: NDArray[Any]) -> list[str]:
    """One that was cut when it was read ends in an ellipsis."""
    texts, most = texts_of(row), limits.MAX_TEXT_BYTES
    is_cut = [len(text) > most // len(texts) for text in texts]
    is_cut[-1] |= len(row) == most and bool(row[-1])
    return [text + CUT_MARK * cut for text, cut in zip(texts, is_cut, strict=True)]


def _png(pixels: NDArray[Any], aspect: float) -> str:
    from PIL import Image

    if pixels.ndim == 3:
        pixels = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]
    image = Image.fromarray(pixels.round().astype(np.uint8))
    side = min(max(image.size), _LONGEST_SIDE)
    width, height = (max(1, round(side * min(1, each))) for each in (aspect, 1 / aspect))
    image = image.resize((width, height))
    image.save(file := io.BytesIO(), "PNG")
    return base64.b64encode(file.getvalue()).decode()
