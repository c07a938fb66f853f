"""x as something for each doubtful row. Each fold has its own, learned on its own trusted rows."""

from math import log
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._tasks.cleaning.ensemble.models.heads import RowLosses, cross_entropy
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import FOLDS


class PerRow(NamedTuple):
    x: Tensor
    losses: RowLosses


def weights(pool: Pool) -> PerRow:
    """A row's loss counts 2σ(xᵢ) times."""
    x, losses = _zeros(pool), cross_entropy(pool)
    return PerRow(x, lambda log_p, rows: 2 * x[rows].sigmoid() * losses(log_p, rows))


def soft_labels(pool: Pool) -> PerRow:
    """A row's target is a softmax of xᵢ that starts with about 3/4 on its label."""
    x = _zeros(pool, pool.classes)

    def losses(log_p: Tensor, rows: Tensor) -> Tensor:
        given = functional.one_hot(pool.labels[rows], pool.classes)[:, None]
        return -(((1 + log(pool.classes)) * given + x[rows]).softmax(2) * log_p).sum(2)

    return PerRow(x, losses)


def _zeros(pool: Pool, *shape: int) -> Tensor:
    return torch.zeros(pool.doubtful, FOLDS, *shape, device=pool.labels.device, requires_grad=True)
