"""Reweight the images that train a ViT (the paper's appendix E.4).

g is Σ w_i·loss_i, with w = σ(x) normalised over the batch.
"""

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._data.types import LabelledData
from bros_core._engine.loss import Loss
from bros_core._recursion.streams import stream_rng
from bros_core._recursion.training import Metrics, Trainer
from bros_core._spec.job import JobSpec
from bros_core._tasks.augmentation import AugmentedBatch
from bros_core._tasks.batches import batch_loss
from bros_core._tasks.early_stopping import BestCheckpoint
from bros_core._tasks.images import fit_image_scaler
from bros_core._tasks.row_weights import RowWeights
from bros_core._tasks.splits import make_splits


class SampleReweighting(RowWeights):
    def __init__(self, spec: JobSpec, data: LabelledData, device: torch.device) -> None:
        splits = make_splits(data, spec)
        self._images = fit_image_scaler(splits.train.x)
        self._rng = stream_rng(spec.seed, "augment")
        super().__init__(spec, splits, self._images, device)

    def lower_loss(self) -> Loss:
        rows, train, recipe = next(self.train_rows), self.splits.train, self.spec.augmentation
        batch = AugmentedBatch.of(train, rows, self._images, recipe, self._rng, self.device)
        positions = torch.tensor(rows, device=self.device)

        def share(outputs: Tensor, part: slice) -> Tensor:
            # This is σ(x) over its sum, in a form that survives every σ underflowing.
            weights = functional.logsigmoid(self.logits[positions]).softmax(0)
            return batch.loss(outputs, part, weights)

        return batch_loss(self.classifier.model, batch.inputs, share, self.spec)

    def train(self, trainer: Trainer) -> tuple[Metrics, Metrics]:
        best = BestCheckpoint(self.classifier.model, self.spec.early_stopping)
        self.state.update(augment=self._rng, best=best)
        history = trainer.train(
            self.problem, self.spec, self.evaluate, should_stop=best.should_stop
        )
        best.restore()
        return history[0], best.metrics | {"final_step": trainer.step}
