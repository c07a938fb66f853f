"""A classifier with its data, as every task on labelled examples uses it."""

import json
from collections.abc import Callable, Iterator
from math import log
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._data import LabelledData, Split
from bros_core._engine import Loss, evaluating
from bros_core._recursion import Stream, stream_rng
from bros_core._spec import Job
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.labelled.scoring import Scores
from bros_core._tasks.shared.labelled.splits import Splits
from bros_core._tasks.shared.sampling import ShuffledBatches, micro_batches
from bros_core._training import Saved, build_model

INPUT_FILE = "input.json"
"""The scaler's tensors, in the folder of a model that has a form of its own."""
Adjust = Callable[[Tensor, slice], Tensor]


class Scaler(Protocol):
    def transform(self, x: NDArray[Any]) -> Tensor:
        """The model's inputs for these examples."""

    def tensors(self) -> dict[str, Tensor]:
        """What a user of the saved model needs to do the same."""


class Classifier:
    def __init__(
        self, spec: Job, splits: Splits | LabelledData, scaler: Scaler, device: torch.device
    ) -> None:
        self._spec, self._scaler, self._device = spec, scaler, device
        self._classes, self.uniform_loss = splits.classes, log(len(splits.classes))
        shape = scaler.transform(splits.train.x[:1]).shape[1:]
        self.model = build_model(
            spec.model, shape, len(splits.classes), spec.seed, device, spec.storage, spec.version
        )

    def rows(self, split: Split, stream: Stream) -> Iterator[NDArray[np.int64]]:
        rng = stream_rng(self._spec.seed, stream)
        return ShuffledBatches(len(split.y), self._spec.batch_size, rng)

    def batch(self, split: Split, rows: NDArray[Any] | slice) -> tuple[Tensor, Tensor]:
        inputs = self._scaler.transform(split.x[rows])
        return inputs.to(self._device), torch.tensor(split.y[rows], device=self._device)

    def mean_loss(self, split: Split, rows: NDArray[Any], adjust: Adjust | None = None) -> Loss:
        """The rows' mean cross-entropy. `adjust` maps the losses of a part of the rows."""
        inputs, labels = self.batch(split, rows)

        def share(outputs: Tensor, part: slice) -> Tensor:
            losses = functional.cross_entropy(outputs, labels[part], reduction="none")
            return (adjust(losses, part) if adjust else losses).sum() / len(rows)

        return batch_loss(self.model, inputs, share, self._spec)

    @torch.no_grad()
    def _outputs(
        self, split: Split, rows: NDArray[Any] | None = None
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """The logits and labels of these rows, or of all, a part at a time."""
        size = self._spec.micro_batch_size or max(self._spec.batch_size, 32)
        with evaluating(self.model):
            for part in micro_batches(len(split.y if rows is None else rows), size):
                inputs, labels = self.batch(split, part if rows is None else rows[part])
                yield self.model(self.model.encode(inputs)), labels

    def log_probabilities(self, split: Split, rows: NDArray[Any]) -> Tensor:
        return torch.cat([logits.log_softmax(1) for logits, _ in self._outputs(split, rows)])

    def score(self, split: Split) -> Scores:
        return Scores.joined(Scores.of(logits, labels) for logits, labels in self._outputs(split))

    def tensors(self) -> dict[str, Tensor]:
        return self.model.saved() | self._scaler.tensors()

    def file(self) -> Saved:
        if not (export := self.model.export(self._classes)):
            return self.tensors()

        def write(folder: Path) -> None:
            export(folder)
            if inputs := {name: each.tolist() for name, each in self._scaler.tensors().items()}:
                (folder / INPUT_FILE).write_text(json.dumps(inputs))

        return write
