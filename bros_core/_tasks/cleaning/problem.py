"""Learn which rows to trust: g is the mean of σ(x_i)·loss_i."""

import torch

from bros_core._data import LabelledData, Split, has_text, is_text
from bros_core._engine import Loss
from bros_core._spec import MODELS, Job, section_of
from bros_core._tasks.cleaning.definition import Refit, ensemble_of
from bros_core._tasks.cleaning.ensemble.section import Blend
from bros_core._tasks.cleaning.refit import add_refit
from bros_core._tasks.cleaning.scaling import Unscaled, fit_scaler
from bros_core._tasks.shared.images.scaling import fit_image_scaler
from bros_core._tasks.shared.labelled.classifier import Scaler
from bros_core._tasks.shared.labelled.row_weights import RowWeights
from bros_core._tasks.shared.labelled.splits import make_splits
from bros_core._training import Metrics, Outcome, Task, Trainer


def _scaler(spec: Job, data: LabelledData, train: Split) -> Scaler:
    if not MODELS[spec.model.name].own_inputs:
        return fit_scaler(train.x)
    return Unscaled() if is_text(data.columns) else fit_image_scaler(train.x, own_inputs=True)


class DataCleaning(RowWeights):
    def __init__(self, spec: Job, data: LabelledData, device: torch.device) -> None:
        splits = make_splits(data, spec)
        super().__init__(spec, splits, _scaler(spec, data, splits.train), device)
        self._skips_text = has_text(data.columns) and not is_text(data.columns)
        if refit := section_of(spec, Refit):
            self.total_steps += refit.steps or spec.steps

    def lower_loss(self) -> Loss:
        rows = next(self.train_rows)
        positions = torch.tensor(rows, device=self.device)
        return self.classifier.mean_loss(
            self.splits.train,
            rows,
            lambda losses, part: self.logits[positions[part]].sigmoid() * losses,
        )

    def train(self, trainer: Trainer) -> Metrics:
        return trainer.train(self.problem, self.spec, self.evaluate)[-1]

    def run(self, trainer: Trainer) -> Outcome:
        if section_of(self.spec, Blend):
            trainer.warn(
                "The ensemble was left out, since the spec asks for another model or a refit."
            )
        if self._skips_text:
            trainer.warn("The table's texts were not read. Only a job with an ensemble reads them.")
        outcome = super().run(trainer)
        if refit := section_of(self.spec, Refit):
            add_refit(self, refit, trainer, outcome)
        return outcome


def build(spec: Job, data: LabelledData, device: torch.device) -> Task:
    if not (ensemble := ensemble_of(spec)):
        return DataCleaning(spec, data, device)
    # It loads SciPy, which other jobs need not pay for.
    from bros_core._tasks.cleaning.ensemble.task import EnsembleCleaning

    return EnsembleCleaning(spec, ensemble, data, device)
