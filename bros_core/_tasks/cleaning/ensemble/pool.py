"""The rows that the members learn from, in folds. A fold's model never sees the fold's rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._tasks.cleaning.ensemble.section import FOLDS

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Pool:
    """The doubtful rows come first, and then the trusted ones."""

    features: Tensor
    variances: Tensor
    labels: Tensor
    slots: Tensor
    """Each fold has two: its own number, and that plus the number of folds."""
    shares: Tensor
    """A row's part in a loss: copies of one count once between them."""
    doubtful: int
    classes: int

    @cached_property
    def folds(self) -> Tensor:
        return self.slots % FOLDS

    def numbers(self, rows: range) -> Tensor:
        return torch.arange(rows.start, rows.stop, device=self.labels.device)

    def rows(self, *, doubtful: bool, trusted: bool) -> range:
        return range(
            0 if doubtful else self.doubtful, len(self.labels) if trusted else self.doubtful
        )

    def seen(self, rows: Tensor) -> Tensor:
        """(rows, folds): each row's share in the folds' models, which is 0 in its own."""
        others = self.folds[rows, None] != torch.arange(FOLDS, device=rows.device)
        return others * self.shares[rows, None]


def assign_slots(groups: Integers, strata: Integers, rng: np.random.Generator) -> Integers:
    """Each stratum is dealt out evenly. Rows of one group stay together, and follow its last."""
    names, from_end = np.unique(groups[::-1], return_index=True)
    order = np.lexsort((rng.random(len(names)), strata[::-1][from_end]))
    return (order.argsort() % (2 * FOLDS))[np.searchsorted(names, groups)]
