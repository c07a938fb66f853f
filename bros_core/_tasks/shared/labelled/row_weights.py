"""What the two tasks that learn a weight σ(x_i) for each training row share."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from bros_core._engine import Loss
from bros_core._recursion import Problem
from bros_core._spec import Job
from bros_core._tasks.shared.labelled.classifier import Classifier, Scaler
from bros_core._tasks.shared.labelled.scoring import detection_metrics, row_table
from bros_core._tasks.shared.labelled.splits import Splits
from bros_core._training import Metrics, Outcome, Trainer

# A row's logit moves once in each pass over the data. A small set gets thousands of passes, and
# its weights would overfit the validation rows, so more passes than this share the same distance.
_FULL_STEP_EPOCHS = 40


class RowWeights(ABC):
    """A subclass gives g and the training run. f is the validation loss."""

    def __init__(self, spec: Job, splits: Splits, scaler: Scaler, device: torch.device) -> None:
        self.spec, self.splits, self.scaler, self.device = spec, splits, scaler, device
        self.validation = splits.validation or splits.train
        self.classifier = Classifier(spec, splits, scaler, device)
        self.logits = torch.zeros(len(splits.train.y), device=device, requires_grad=True)
        self.train_rows = self.classifier.rows(splits.train, "train")
        self._validation_rows = self.classifier.rows(self.validation, "validation")
        passes = spec.steps * min(1, spec.batch_size / len(splits.train.y))
        model, lr_scale = self.classifier.model, min(1, _FULL_STEP_EPOCHS / passes)
        self.state: dict[str, object] = {"rows": [self.train_rows, self._validation_rows]}
        losses = self.lower_loss, self._upper_loss
        self.problem = Problem(
            model,
            [self.logits],
            *losses,
            model.width,
            lr_scale,
            state=self.state,
            uniform_loss=self.classifier.uniform_loss,
        )
        self.total_steps = spec.steps

    @abstractmethod
    def lower_loss(self) -> Loss: ...

    @abstractmethod
    def train(self, trainer: Trainer) -> Metrics:
        """Leave the model as it is to be reported, and return its metrics."""

    def run(self, trainer: Trainer) -> Outcome:
        splits = self.splits
        if splits.validation is None:
            trainer.warn(
                "There is no validation set, so the training rows judge themselves, through a loss "
                "that resists random label errors. Systematic errors will be missed, and the "
                "validation metrics are on these same rows. Supply even a few checked rows."
            )
        metrics = self.train(trainer)
        weights = self.logits.detach().cpu().double().sigmoid()
        scores = self.classifier.score(splits.train)
        metrics = metrics | detection_metrics(splits, weights, scores)
        if splits.test:
            metrics |= self.classifier.score(splits.test).metrics("test")
        files = {"model": self.classifier.file()}
        return Outcome(metrics, row_table(splits, weights, scores), files)

    def evaluate(self) -> Metrics:
        return self.classifier.score(self.validation).metrics("validation")

    def _upper_loss(self) -> Loss:
        def adjust(losses: Tensor, part: slice) -> Tensor:
            # 1 - p(label) sums to a constant over labels, so uniform noise only rescales it.
            return losses if self.splits.validation else -torch.expm1(-losses)

        return self.classifier.mean_loss(self.validation, next(self._validation_rows), adjust)
