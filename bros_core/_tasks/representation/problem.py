"""Learn a representation on which a predictor does well (the paper's appendix E.3).

x is the network up to a chosen stage, and Y is the rest. g and f are the mean loss on training
and on validation images, so both sets train x.

BatchNorm uses the batch's own statistics in both losses, and they are differentiated. Held
fixed, as running statistics are, they would let f's gradient push x along scales and shifts that
the next training batch undoes. Only g's first pass in a step moves the running statistics.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import LabelledData, Split
from bros_core._engine import Loss
from bros_core._errors import SpecError
from bros_core._recursion import Problem
from bros_core._spec import Job, section_of
from bros_core._tasks.representation.definition import Representation
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.images.augmentation import Augmenter
from bros_core._tasks.shared.labelled.classifier import Classifier
from bros_core._tasks.shared.labelled.splits import make_splits
from bros_core._training import Metrics, Outcome, Table, Trainer


class HyperRepresentation:
    def __init__(self, spec: Job, data: LabelledData, device: torch.device) -> None:
        self._spec, self._device, self._splits = spec, device, make_splits(data, spec)
        assert self._splits.validation is not None
        self._validation = self._splits.validation
        self._images = Augmenter(spec, self._splits.train, device)
        self._classifier = Classifier(spec, self._splits, self._images.scaler, device)
        model = self._classifier.model
        modules, self._fixed = model.split(
            (section_of(spec, Representation) or Representation()).stages
        )
        self._prefixes = tuple(f"{name}." for name in modules)
        self._upper = {
            name: tensor
            for name, tensor in model.saved(keep_vars=True).items()
            if f"{name}.".startswith(self._prefixes) and tensor.requires_grad
        }
        if not self._upper and spec.model.freeze:
            raise SpecError("model.freeze", "It freezes the whole representation. Lower it")
        train_rows = self._classifier.rows(self._splits.train, "train")
        validation_rows = self._classifier.rows(self._validation, "validation")
        self.problem = Problem(
            model,
            list(self._upper.values()),
            lambda: self._loss(self._splits.train, next(train_rows)),
            lambda: self._loss(self._validation, next(validation_rows)),
            batch_statistics=True,
            state={"rows": [train_rows, validation_rows], "augment": self._images.rng},
            uniform_loss=self._classifier.uniform_loss,
        )
        self.total_steps = spec.steps

    def run(self, trainer: Trainer) -> Outcome:
        start = {name: x.detach().to("cpu", copy=True) for name, x in self._upper.items()}
        metrics = trainer.train(self.problem, self._spec, self._evaluate)[-1]
        if self._splits.test:
            metrics |= self._classifier.score(self._splits.test).metrics("test")
        else:
            trainer.warn(
                "There is no test set. The validation images train the representation, so the "
                "validation metrics overstate how well it does on new images."
            )
        whole = self._classifier.tensors()
        parts = (*self._prefixes, "input.")
        learned = {name: tensor for name, tensor in whole.items() if f"{name}.".startswith(parts)}
        files = {"model": self._classifier.file(), "representation": learned}
        return Outcome(metrics, self._table(start), files)

    def _evaluate(self) -> Metrics:
        return self._classifier.score(self._validation).metrics("validation")

    def _loss(self, split: Split, rows: NDArray[np.int64]) -> Loss:
        batch = self._images.batch(split, rows)
        weights = torch.full((len(batch.labels),), 1 / len(batch.labels), device=self._device)
        micro_batches = batch_loss(
            self._classifier.model,
            batch.inputs,
            lambda outputs, part: batch.loss(outputs, part, weights),
            self._spec,
        )
        return [micro_batch._replace(fixed=self._fixed) for micro_batch in micro_batches]

    def _table(self, start: dict[str, Tensor]) -> Table:
        learned = {name: x.detach().cpu() for name, x in self._upper.items()}
        return {
            "parameter": list(learned),
            "size": [x.numel() for x in learned.values()],
            "norm": [float(x.norm()) for x in learned.values()],
            "distance_moved": [float(x.dist(start[name])) for name, x in learned.items()],
        }
