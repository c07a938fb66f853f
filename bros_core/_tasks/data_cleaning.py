"""Learn which rows to trust: g is the mean of σ(x_i)·loss_i."""

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._data.types import LabelledData
from bros_core._engine.loss import Loss
from bros_core._recursion.training import Metrics, Trainer
from bros_core._spec.job import JobSpec
from bros_core._tasks.batches import batch_loss
from bros_core._tasks.row_weights import RowWeights
from bros_core._tasks.scaling import fit_scaler
from bros_core._tasks.splits import make_splits


class DataCleaning(RowWeights):
    def __init__(self, spec: JobSpec, data: LabelledData, device: torch.device) -> None:
        splits = make_splits(data, spec.dataset, spec.seed)
        super().__init__(spec, splits, fit_scaler(splits.train.x), device)

    def lower_loss(self) -> Loss:
        rows = next(self.train_rows)
        inputs, labels = self.batch(self.splits.train, rows)
        positions = torch.tensor(rows, device=self.device)

        def share(outputs: Tensor, part: slice) -> Tensor:
            losses = functional.cross_entropy(outputs, labels[part], reduction="none")
            return (self.logits[positions[part]].sigmoid() * losses).sum() / len(rows)

        return batch_loss(self.model, inputs, share, self.spec)

    def train(self, trainer: Trainer) -> tuple[Metrics, Metrics]:
        history = trainer.train(self.problem, self.spec, self.evaluate)
        return history[0], history[-1]
