"""Each row as one vector: its scaled columns, and the embedding of its text or image."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import LabelledData, Split, leaking_columns
from bros_core._errors import BrosError
from bros_core._spec import ModelSpec
from bros_core._tasks.cleaning.blend.embedding import Embedding, content_of
from bros_core._tasks.cleaning.blend.section import is_table
from bros_core._tasks.cleaning.scaling import fit_scaler

Rows = NDArray[np.int64]
_BLOCK = 256
# Beside an embedding, a table of this many features counts as much.
_EQUAL_FEATURES = 16


def blocks(rows: int, size: int = _BLOCK) -> Iterator[Rows]:
    return (np.arange(start, min(rows, start + size)) for start in range(0, rows, size))


class Inputs:
    SAVED = ("_began_with",)

    def __init__(
        self, data: LabelledData, train: Split, encoder: ModelSpec | None, device: torch.device
    ) -> None:
        self._data = data
        has_content = content_of(data, train) is not None
        self.embedding = Embedding(data, encoder, device) if has_content else None
        self._began_with = self._name = self.embedding.name if self.embedding else ""
        self.scaler = fit_scaler(train.x) if is_table(train.x.shape[1:], data.columns) else None
        self.columns = torch.ones(train.x[0].size if self.scaler else 0, dtype=torch.bool)
        """Which of the table's features are used. They come first in a row's vector."""
        for features in leaking_columns(data).values():
            self.columns[features] = False
        self.width, self._gain = int(self.columns.sum()), 1.0
        if self.embedding and self.width:
            spread = self._table(train.x[:: 1 + len(train.y) // 2000]).var(0, correction=0).sum()
            self._gain = (min(1, self.width / _EQUAL_FEATURES) / (float(spread) or 1)) ** 0.5

    def __call__(self, split: Split, rows: Rows) -> Tensor:
        parts = [self._table(split.x[rows]) * self._gain] if self.scaler else []
        if self.embedding and (content := content_of(self._data, split)) is not None:
            parts += [torch.cat([self.embedding(content[rows[b]]) for b in blocks(len(rows))])]
        return torch.cat(parts, 1)

    def check_resumed(self) -> None:
        if self._began_with != self._name:
            raise BrosError(
                f"The job began with the embeddings of {self._began_with}, and cannot go on with "
                f"those of {self._name}. Make the first available, or start the job anew."
            )

    def warnings(self) -> list[str]:
        return self.embedding.warnings() if self.embedding else []

    def versions(self) -> dict[str, str]:
        return {"blend.encoder": self._name} if self._name else {}

    def tensors(self) -> dict[str, Tensor]:
        if not self.scaler:
            return {}
        own = self.scaler.tensors()
        return own | {"input.gain": own["input.gain"] * self._gain, "input.used": self.columns}

    def _table(self, x: NDArray[Any]) -> Tensor:
        assert self.scaler
        return self.scaler.transform(x).flatten(1)[:, self.columns]
