"""Learn which rows to trust: g is the mean of σ(x_i)·loss_i."""

import numpy as np
import torch

from bros_core._data.types import LabelledData, Split
from bros_core._engine.loss import Loss
from bros_core._recursion.problem import Problem
from bros_core._recursion.training import Metrics, Trainer
from bros_core._spec.job import JobSpec
from bros_core._spec.options import Options
from bros_core._spec.sections import Refit
from bros_core._tasks.classifier import Classifier
from bros_core._tasks.row_weights import RowWeights
from bros_core._tasks.scaling import fit_scaler
from bros_core._tasks.splits import make_splits
from bros_core._tasks.task import Outcome


class DataCleaning(RowWeights):
    def __init__(self, spec: JobSpec, data: LabelledData, device: torch.device) -> None:
        splits = make_splits(data, spec)
        super().__init__(spec, splits, fit_scaler(splits.train.x), device)
        if spec.refit:
            self.total_steps += spec.refit.steps or spec.steps

    def lower_loss(self) -> Loss:
        rows = next(self.train_rows)
        positions = torch.tensor(rows, device=self.device)
        return self.classifier.mean_loss(
            self.splits.train,
            rows,
            lambda losses, part: self.logits[positions[part]].sigmoid() * losses,
        )

    def train(self, trainer: Trainer) -> tuple[Metrics, Metrics]:
        history = trainer.train(self.problem, self.spec, self.evaluate)
        return history[0], history[-1]

    def run(self, trainer: Trainer) -> Outcome:
        outcome = super().run(trainer)
        if self.spec.refit:
            self._refit(trainer, self.spec.refit, outcome)
        return outcome

    def _refit(self, trainer: Trainer, refit: Refit, outcome: Outcome) -> None:
        """Train a new model on the rows whose label the first finds likelier than chance."""
        splits = self.splits
        kept = 1 - np.array(outcome.hyperparameters["suspicion"]) >= 1 / len(splits.classes)
        outcome.hyperparameters["kept"] = kept.astype(int).tolist()
        outcome.metrics["refit_kept_rows"] = int(kept.sum())
        if not kept.any():
            trainer.warn("No row was kept, so there is no refit.")
            return
        rows = Split(splits.train.x[kept], splits.train.y[kept])
        if refit.with_validation and (clean := splits.validation):
            rows = Split(np.concatenate([rows.x, clean.x]), np.concatenate([rows.y, clean.y]))
        fresh = Classifier(self.spec, splits, self.scaler, self.device)
        batches = fresh.rows(rows, "train")

        def loss() -> Loss:
            return fresh.mean_loss(rows, next(batches))

        shared = self.spec.model_dump(include=set(Options.model_fields))
        history = trainer.train(
            Problem(fresh.model, [], loss, list, state={"rows": batches}),
            Options.model_validate(
                shared | {"solver": "none", "steps": refit.steps or self.spec.steps}
            ),
            lambda: fresh.score(self.validation).metrics("validation"),
            prefix="refit_",
        )
        metrics = history[-1] | (fresh.score(splits.test).metrics("test") if splits.test else {})
        outcome.metrics.update({f"refit_{name}": value for name, value in metrics.items()})
        outcome.files["refit"] = fresh.tensors()
