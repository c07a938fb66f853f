"""Reweight the images that train a ViT (the paper's appendix E.4).

g is Σ w_i·loss_i, with w = σ(x) normalised over the batch.
"""

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._data import LabelledData
from bros_core._engine import Loss
from bros_core._spec import Job, section_of
from bros_core._tasks.reweighting.definition import EarlyStopping
from bros_core._tasks.reweighting.early_stopping import BestCheckpoint
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.images.augmentation import Augmenter
from bros_core._tasks.shared.labelled.row_weights import RowWeights
from bros_core._tasks.shared.labelled.splits import make_splits
from bros_core._training import Metrics, Trainer


class SampleReweighting(RowWeights):
    def __init__(self, spec: Job, data: LabelledData, device: torch.device) -> None:
        splits = make_splits(data, spec)
        self._images = Augmenter(spec, splits.train, device)
        super().__init__(spec, splits, self._images.scaler, device)

    def lower_loss(self) -> Loss:
        batch = self._images.batch(self.splits.train, rows := next(self.train_rows))
        positions = torch.tensor(rows, device=self.device)

        def share(outputs: Tensor, part: slice) -> Tensor:
            # This is σ(x) over its sum, in a form that survives every σ underflowing.
            weights = functional.logsigmoid(self.logits[positions]).softmax(0)
            return batch.loss(outputs, part, weights)

        return batch_loss(self.classifier.model, batch.inputs, share, self.spec)

    def train(self, trainer: Trainer) -> Metrics:
        best = BestCheckpoint(self.classifier.model, section_of(self.spec, EarlyStopping))
        self.state.update(augment=self._images.rng, best=best)
        trainer.train(self.problem, self.spec, self.evaluate, should_stop=best.should_stop)
        best.restore()
        return best.metrics | {"final_step": trainer.step}
