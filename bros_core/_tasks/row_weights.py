"""What the two tasks that learn a weight σ(x_i) for each training row share."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._data.types import Split
from bros_core._engine.loss import Loss
from bros_core._engine.replay import evaluating
from bros_core._models import build_model
from bros_core._recursion.problem import Problem
from bros_core._recursion.streams import stream_rng
from bros_core._recursion.training import Metrics, Trainer
from bros_core._spec.job import JobSpec
from bros_core._tasks.batches import batch_loss
from bros_core._tasks.sampling import micro_batches, shuffled_batches
from bros_core._tasks.scoring import Scores, detection_metrics, row_table
from bros_core._tasks.splits import Splits
from bros_core._tasks.task import Outcome

# A row's logit moves once in each pass over the data. A small set gets thousands of passes, and
# its weights would overfit the validation rows, so more passes than this share the same distance.
_FULL_PACE_PASSES = 40


class Scaler(Protocol):
    def transform(self, x: NDArray[Any]) -> Tensor:
        """The model's inputs for these examples."""

    def tensors(self) -> dict[str, Tensor]:
        """What a user of the saved model needs to do the same."""


class RowWeights(ABC):
    """A subclass gives g and the training run. f is the validation loss."""

    def __init__(self, spec: JobSpec, splits: Splits, scaler: Scaler, device: torch.device) -> None:
        self.spec, self.splits, self.scaler, self.device = spec, splits, scaler, device
        self.validation = splits.validation or splits.train
        shape = scaler.transform(splits.train.x[:1]).shape[1:]
        self.model = build_model(spec.model, shape, len(splits.classes), spec.seed, device)
        self.logits = torch.zeros(len(splits.train.y), device=device, requires_grad=True)
        self.train_rows, self._validation_rows = (
            shuffled_batches(len(splits.train.y), spec.batch_size, stream_rng(spec.seed, "train")),
            shuffled_batches(
                len(self.validation.y), spec.batch_size, stream_rng(spec.seed, "validation")
            ),
        )
        passes = spec.steps * min(1, spec.batch_size / len(splits.train.y))
        pace = min(1, _FULL_PACE_PASSES / passes)
        self.problem = Problem(
            self.model, [self.logits], self.lower_loss, self._upper_loss, self.model.width, pace
        )

    @abstractmethod
    def lower_loss(self) -> Loss: ...

    @abstractmethod
    def train(self, trainer: Trainer) -> tuple[Metrics, Metrics]:
        """Leave the model as it is to be reported. Returns the first metrics, and its own."""

    def run(self, trainer: Trainer) -> Outcome:
        splits = self.splits
        if splits.validation is None:
            trainer.warn(
                "There is no validation set, so the training rows judge themselves, through a loss "
                "that resists random label errors. Systematic errors will be missed, and the "
                "validation metrics are on these same rows. Supply even a few checked rows."
            )
        first, metrics = self.train(trainer)
        if metrics.get("validation_loss", torch.inf) > 2 * first["validation_loss"]:
            trainer.warn("The validation loss ended far above its start. Lower stepsizes.lower.")
        weights, scores = self.logits.detach().cpu().double().sigmoid(), self._score(splits.train)
        metrics = metrics | detection_metrics(splits, weights, scores)
        if splits.test:
            metrics |= self._score(splits.test).metrics("test")
        tensors = self.model.state_dict() | self.scaler.tensors()
        return Outcome(metrics, row_table(splits, weights, scores), tensors)

    def evaluate(self) -> Metrics:
        return self._score(self.validation).metrics("validation")

    def batch(self, split: Split, rows: NDArray[Any] | slice) -> tuple[Tensor, Tensor]:
        inputs = self.scaler.transform(split.x[rows])
        return inputs.to(self.device), torch.tensor(split.y[rows], device=self.device)

    def _upper_loss(self) -> Loss:
        inputs, labels = self.batch(self.validation, next(self._validation_rows))

        def share(outputs: Tensor, part: slice) -> Tensor:
            losses = functional.cross_entropy(outputs, labels[part], reduction="none")
            if self.splits.validation is None:
                # 1 - p(label) sums to a constant over labels, so uniform noise only rescales it.
                losses = -torch.expm1(-losses)
            return losses.sum() / len(labels)

        return batch_loss(self.model, inputs, share, self.spec)

    @torch.no_grad()
    def _score(self, split: Split) -> Scores:
        parts = []
        with evaluating(self.model):
            for rows in micro_batches(len(split.y), max(self.spec.batch_size, 32)):
                inputs, labels = self.batch(split, rows)
                parts.append(Scores.of(self.model(inputs), labels))
        return Scores(*(torch.cat(column) for column in zip(*parts, strict=True)))
