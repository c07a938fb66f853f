"""Each row as one vector: its scaled columns, and the embedding of its text or image."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import LabelledData, Split, leaking_columns
from bros_core._errors import BrosError
from bros_core._spec import ModelSpec
from bros_core._tasks.cleaning.ensemble.features.embedding import Embedding, Encoder, content_of
from bros_core._tasks.cleaning.ensemble.section import is_table
from bros_core._tasks.cleaning.scaling import FeatureScaler, fit_scaler

Rows = NDArray[np.int64]
ENCODER = "blend.encoder"
"""Its name among a result's versions."""
_BLOCK = 256
# Beside an embedding, a table of this many features counts as much.
_EQUAL_FEATURES = 16


def blocks(rows: int, size: int = _BLOCK) -> Iterator[Rows]:
    return (np.arange(start, min(rows, start + size)) for start in range(0, rows, size))


def joined(
    scaler: FeatureScaler | None,
    used: Tensor,
    encoder: Encoder | None,
    x: NDArray[Any],
    content: NDArray[Any] | None,
    rows: Rows,
) -> Tensor:
    """These rows' `used` features, and then their embeddings."""
    parts = [scaler.transform(x[rows]).flatten(1)[:, used]] if scaler else []
    if encoder and content is not None:
        parts += [torch.cat([encoder(content[rows[block]]) for block in blocks(len(rows))])]
    return torch.cat(parts, 1)


class Inputs:
    SAVED: ClassVar = {"began_with": "_began_with"}

    def __init__(
        self,
        data: LabelledData,
        train: Split,
        encoder: ModelSpec | None,
        device: torch.device,
        version: int,
    ) -> None:
        self._data = data
        has_content = content_of(data, train) is not None
        self.embedding = Embedding(data, encoder, device, version) if has_content else None
        self._began_with = self._name = self.embedding.name if self.embedding else ""
        self.scaler = fit_scaler(train.x) if is_table(train.x.shape[1:], data.columns) else None
        self.columns = torch.ones(train.x[0].size if self.scaler else 0, dtype=torch.bool)
        """Which of the table's features are used. They come first in a row's vector."""
        for features in leaking_columns(data).values():
            self.columns[features] = False
        self.width = int(self.columns.sum())
        if self.embedding and self.scaler and self.width:
            sample = np.arange(0, len(train.y), 1 + len(train.y) // 2000)
            table = joined(self.scaler, self.columns, None, train.x, None, sample)
            spread = float(table.var(0, correction=0).sum())
            gain = (min(1, self.width / _EQUAL_FEATURES) / (spread or 1)) ** 0.5
            # As one factor, so that the saved model meets a tree's thresholds to the last bit.
            self.scaler = replace(self.scaler, gain=self.scaler.gain * gain)

    def __call__(self, split: Split, rows: Rows) -> Tensor:
        content = content_of(self._data, split)
        return joined(self.scaler, self.columns, self.embedding, split.x, content, rows)

    def check_resumed(self) -> None:
        if self._began_with != self._name:
            raise BrosError(
                f"The job began with the embeddings of {self._began_with}, and cannot go on with "
                f"those of {self._name}. Make the first available, or start the job anew."
            )

    def warnings(self) -> list[str]:
        return self.embedding.warnings() if self.embedding else []

    def versions(self) -> dict[str, str]:
        return {ENCODER: self._name} if self._name else {}

    def tensors(self) -> dict[str, Tensor]:
        table = self.scaler.tensors() | {"input.used": self.columns} if self.scaler else {}
        return table | (self.embedding.tensors() if self.embedding else {})
