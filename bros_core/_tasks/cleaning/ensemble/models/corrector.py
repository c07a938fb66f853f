"""x as a label corrector: a few coefficients that weigh the evidence of a row's class.

The features have seen their fold's trusted rows, so f is a cross-validation: each head's loss on
rows that it has not seen. There are two correctors, one for each slot of the folds. Either is then
judged on the rows of the other's f.
"""

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._tasks.cleaning.ensemble.models.corrector_features import CorrectorFeatures
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import FOLDS

# With more classes than this, trusted rows cannot fill a table of classes by classes.
_MOST_PAIRED_CLASSES = 30
_FIRST_COEFFICIENTS = (0.5, 0.7, 0.6, 0.5, 0.0)
# The shifts are many, and would overfit at the pace of the coefficients.
_SHIFT_SCALE = 0.15


class Corrector:
    """A row's target is the softmax of: coefficients · (features, its label) + c + W[its label]."""

    def __init__(self, pool: Pool, features: CorrectorFeatures) -> None:
        self._pool, self._features = pool, features
        classes, device = pool.classes, pool.labels.device
        coefficients = torch.tensor(_FIRST_COEFFICIENTS, device=device).repeat(2, 1)
        shifts = [torch.zeros(n, 2, classes, device=device) for n in (1, classes)]
        paired = classes <= _MOST_PAIRED_CLASSES
        self.x = [each.requires_grad_() for each in (coefficients, *shifts[: 1 + paired])]

    def targets(self, rows: Tensor) -> Tensor:
        """(rows, slots, classes). A trusted row keeps its label."""
        (coefficients, shift, *table), (*of_rows, confusion) = self.x, self._features
        labels = self._pool.labels[rows]
        given = functional.one_hot(labels, self._pool.classes).float()[:, None]
        evidence = [
            *(each[rows] for each in of_rows),
            confusion[labels],
            given.expand(-1, FOLDS, -1),
        ]
        # A coefficient that could turn negative would let a lagging Z reverse every label.
        coefficients = torch.cat(
            [functional.softplus(coefficients[:, :-1], beta=3), coefficients[:, -1:]], 1
        )
        logits = torch.einsum("sw,wrfc->rsfc", coefficients, torch.stack(evidence))
        shift = _SHIFT_SCALE * sum((each[labels] for each in table), shift)
        targets = (logits + shift[:, :, None]).flatten(1, 2).softmax(2)
        return targets.where(rows[:, None, None] < self._pool.doubtful, given)

    def losses(self, log_p: Tensor, rows: Tensor) -> Tensor:
        return -(self.targets(rows) * log_p).sum(2)

    @torch.no_grad()
    def corrected(self, fold: int) -> Tensor:
        """Every row's target for this fold, from the mean of the two correctors."""
        parts = self._pool.numbers(range(len(self._pool.labels))).split(1024)
        return torch.cat([self.targets(part)[:, fold::FOLDS].mean(1) for part in parts])
