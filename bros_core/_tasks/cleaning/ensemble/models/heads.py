"""A member's linear models, one for each fold, side by side in a layer so they train at once."""

from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn import functional

from bros_core._engine import Loss, Segment, SegmentedModel
from bros_core._recursion import Stream, stream_rng
from bros_core._spec import Job
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import FOLDS
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.sampling import ShuffledBatches

# About that of the cross-entropy, along an axis of variance 1.
_CURVATURE = 0.1

RowLosses = Callable[[Tensor, Tensor], Tensor]
"""From log-probabilities (rows, heads, classes) and those rows' numbers, losses (rows, heads)."""


class Heads(SegmentedModel):
    """With `by_slot` there is a head for each slot, and so two for each fold."""

    def __init__(
        self, pool: Pool, penalty: float, start: "Heads | None" = None, *, by_slot: bool = False
    ) -> None:
        super().__init__()
        self.pool, self.penalty, self.copies = pool, penalty, 1 + by_slot
        self._scale = (pool.variances + penalty / _CURVATURE).rsqrt()
        self.layer: Any = nn.Linear(len(self._scale), self.copies * FOLDS * pool.classes)
        self.layer.to(self._scale.device)
        with torch.no_grad():
            self.layer.weight.zero_()
            self.layer.bias.zero_()
            if start:
                self.layer.weight.copy_((start.weight() / self._scale).repeat(self.copies, 1))
                self.layer.bias.copy_(start.layer.bias.repeat(self.copies))

    def encode(self, inputs: Tensor) -> Tensor:
        return inputs * self._scale

    def segments(self) -> list[Segment]:
        return [Segment(self.layer)]

    def weight(self) -> Tensor:
        """For features that are not scaled."""
        weight: Tensor = self.layer.weight * self._scale
        return weight

    def by_head(self, outputs: Tensor) -> Tensor:
        return outputs.float().view(len(outputs), -1, self.pool.classes).log_softmax(2)

    @torch.no_grad()
    def log_probabilities(self, rows: Tensor) -> Tensor:
        """(rows, heads, classes)."""
        return self.by_head(self.layer(self.encode(self.pool.features[rows])))

    def held_out(self, rows: Tensor) -> Tensor:
        """Each row's log-probabilities, from a head that has it neither in g nor in f."""

        def own(part: Tensor) -> Tensor:
            heads = (self.pool.slots[part] + FOLDS) % (self.copies * FOLDS)
            return self.log_probabilities(part).take_along_dim(heads[:, None, None], 1)[:, 0]

        return torch.cat([own(part) for part in rows.split(1024)]).cpu()

    def by_fold(self) -> Tensor:
        """(rows, folds, classes), for the whole pool."""
        parts = self.pool.numbers(range(len(self.pool.labels))).split(1024)
        return torch.cat([self.log_probabilities(part).cpu() for part in parts])

    def predict(self, features: Tensor, table: Tensor) -> Tensor:
        """For rows that no fold has seen."""
        return functional.linear(features, **self.tensors()).log_softmax(1)

    @torch.no_grad()
    def tensors(self) -> dict[str, Tensor]:
        """Of the one linear layer that gives the mean of the heads' logits."""
        weight = self.weight().view(-1, self.pool.classes, len(self._scale))
        bias = self.layer.bias.view(len(weight), -1)
        return {"weight": weight.mean(0).cpu(), "bias": bias.mean(0).cpu()}


class Objective:
    """Each call gives the sum of the heads' mean losses, on the next batch of some rows.

    A head takes the rows outside its fold. But as f, a head for a slot takes that slot's rows.
    """

    SAVED: ClassVar = {"batches": "_batches"}

    def __init__(
        self, heads: Heads, rows: range, losses: RowLosses, spec: Job, stream: Stream
    ) -> None:
        self._heads, self._rows, self._losses, self._spec = heads, rows, losses, spec
        self._is_lower = stream == "train"
        self._batches = ShuffledBatches(len(rows), spec.batch_size, stream_rng(spec.seed, stream))
        self._mean_shares = self._shares(heads.pool.numbers(rows)).mean(0).clamp(min=1e-9)

    def __call__(self) -> Loss:
        heads, pool = self._heads, self._heads.pool
        rows = torch.tensor(next(self._batches) + self._rows.start, device=pool.labels.device)
        weights = self._shares(rows) / self._mean_shares

        def share(outputs: Tensor, part: slice) -> Tensor:
            total = (self._losses(heads.by_head(outputs), rows[part]) * weights[part]).sum()
            if self._is_lower:
                total = total + len(outputs) * heads.penalty / 2 * heads.weight().square().sum()
            return total / len(rows)

        return batch_loss(heads, pool.features[rows], share, self._spec)

    def _shares(self, rows: Tensor) -> Tensor:
        pool, copies = self._heads.pool, self._heads.copies
        if self._is_lower or copies == 1:
            return pool.seen(rows).repeat(1, copies)
        return (pool.slots[rows, None] == pool.numbers(range(2 * FOLDS))) * pool.shares[rows, None]


def cross_entropy(pool: Pool) -> RowLosses:
    return lambda log_p, rows: -log_p.take_along_dim(pool.labels[rows, None, None], 2)[..., 0]
