"""Turns a dataset's texts or images into vectors, with a pretrained encoder if one can be had."""

import logging
from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._data import Form, LabelledData, Split, has_text, is_image, is_text, text_of
from bros_core._errors import SpecError
from bros_core._spec import ModelSpec
from bros_core._tasks.cleaning.ensemble.features.cache import EmbeddingCache
from bros_core._tasks.cleaning.ensemble.features.descriptors import edges_and_colours, letter_counts
from bros_core._tasks.cleaning.ensemble.features.encoder_choice import image_encoder, text_encoder
from bros_core._tasks.cleaning.ensemble.section import encoder_spec
from bros_core._tasks.shared.images.scaling import ImageScaler, fit_image_scaler
from bros_core._training import build_model

logger = logging.getLogger(__name__)

_SAMPLE_TEXTS = 1000


def content_of(data: LabelledData | Form, split: Split) -> NDArray[Any] | None:
    """What there is to embed."""
    if split.content is not None:
        return split.content
    return split.x if is_text(data.columns) or is_image(split.x.shape[1:]) else None


class Encoder:
    """Of images of this `shape` if it has a `scaler`, else of texts. `spec` may be left out."""

    def __init__(
        self,
        spec: ModelSpec | None,
        scaler: ImageScaler | None,
        shape: tuple[int, ...],
        device: torch.device,
        *,
        needed: bool,
        version: int,
    ) -> None:
        self._version = version
        self._device, self._reads_text, self._scaler = device, scaler is None, scaler
        self._model: Any = None
        self._problem: str | None = None
        self.name = "letter counts" if self._reads_text else "edges and colours"
        """With the exact revision."""
        if spec:
            self._load(spec, () if self._reads_text else shape, needed=needed)
        logger.info("Embedding with %s.", self.name)

    def __call__(self, content: NDArray[Any]) -> Tensor:
        """A vector of length 1 for each row."""
        if self._model is None:
            inputs = self._inputs(content)
            return letter_counts(inputs) if self._reads_text else edges_and_colours(inputs)
        keys = [blake2b(self._bytes(row), digest_size=16).digest() for row in content]
        found = self._cache.get(keys)
        if new := {key: row for row, key in enumerate(keys) if key not in found}:
            vectors = self._embed(self._inputs(content[list(new.values())]))
            found |= (made := dict(zip(new, vectors.cpu().numpy(), strict=True)))
            self._cache.put(made)
        return torch.from_numpy(np.stack([found[key] for key in keys]))

    def warnings(self) -> list[str]:
        if self._model is not None and (problem := self._cache.problem):
            return [
                f"Embeddings cannot be cached ({problem}), so the next job computes them again. "
                "Make the folder 'embeddings' in BROS_DATA_DIR writable, or empty it."
            ]
        return [self._problem] if self._problem else []

    def tensors(self) -> dict[str, Tensor]:
        return self._scaler.tensors("image") if self._scaler else {}

    def _load(self, spec: ModelSpec, shape: tuple[int, ...], *, needed: bool) -> None:
        try:
            self._model = build_model(spec, shape, 0, 0, self._device, version=self._version)
        except SpecError as error:
            if needed:
                raise SpecError(
                    error.field.replace("model", "blend.encoder"), error.reason
                ) from error
            self._problem = (
                f"The rows were judged by their {self.name}, which is far less accurate than "
                f"an encoder. {error.reason}. To fetch it: hf download {spec.source}"
            )
            return
        self.name = f"{spec.source}@{self._model.revision()}"
        sizes = [spec.image_size, spec.sequence_length]
        scale = [self._scaler.low, self._scaler.span, *shape] if self._scaler else []
        usage = tuple(self._model.usage) if self._reads_text else ()
        self._cache = EmbeddingCache(repr([self.name, sizes, scale, *usage]))

    def _bytes(self, row: NDArray[Any]) -> bytes:
        return text_of(row).encode() if self._reads_text else row.tobytes()

    def _inputs(self, content: NDArray[Any]) -> Any:
        return self._scaler.transform(content) if self._scaler else list(map(text_of, content))

    @torch.no_grad()
    def _embed(self, inputs: Tensor | Sequence[str]) -> Tensor:
        if not isinstance(inputs, Tensor):
            return self._model(inputs)  # type: ignore[no-any-return]
        parts = inputs.to(self._device).split(16)
        found = torch.cat([self._model(self._model.encode(part)) for part in parts])
        return functional.normalize(found.flatten(1).float())


class Embedding(Encoder):
    """The encoder that was asked for, or one that suits the data."""

    def __init__(
        self, data: LabelledData, asked: ModelSpec | None, device: torch.device, version: int = 2
    ) -> None:
        content = content_of(data, data.train)
        assert content is not None
        scaler = None if has_text(data.columns) else fit_image_scaler(content, own_inputs=True)
        spec = asked or default_encoder(content, of_images=bool(scaler))
        super().__init__(
            spec, scaler, content.shape[1:], device, needed=bool(asked), version=version
        )


def default_encoder(content: NDArray[Any], *, of_images: bool) -> ModelSpec | None:
    sample = content[:: 1 + len(content) // _SAMPLE_TEXTS]
    source = image_encoder(sample.shape[1:]) if of_images else text_encoder([*map(text_of, sample)])
    return encoder_spec(source) if source else None
