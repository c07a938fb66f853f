"""x as a label corrector: a few numbers that say how far to believe each witness of a row's class.

The witnesses have seen their fold's trusted rows, so f is a cross-validation: each head's loss on
rows that it has not seen. There are two correctors, one for each slot of the folds. Either is then
judged on the rows of the other's f.
"""

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._tasks.cleaning.blend.pool import Pool
from bros_core._tasks.cleaning.blend.section import FOLDS
from bros_core._tasks.cleaning.blend.witnesses import Witnesses

# With more classes than this, trusted rows cannot fill a table of classes by classes.
_MOST_PAIRED_CLASSES = 30
_FIRST_BELIEFS = (0.5, 0.7, 0.6, 0.5, 0.0)
# The shifts are many, and would overfit at the pace of the beliefs.
_SHIFT_PACE = 0.15


class Corrector:
    """A row's target is the softmax of: beliefs · (witnesses, its label) + c + W[its label]."""

    def __init__(self, pool: Pool, witnesses: Witnesses) -> None:
        self._pool, self._witnesses = pool, witnesses
        classes, device = pool.classes, pool.labels.device
        beliefs = torch.tensor(_FIRST_BELIEFS, device=device).repeat(2, 1)
        shifts = [torch.zeros(n, 2, classes, device=device) for n in (1, classes)]
        paired = classes <= _MOST_PAIRED_CLASSES
        self.x = [each.requires_grad_() for each in (beliefs, *shifts[: 1 + paired])]

    def targets(self, rows: Tensor) -> Tensor:
        """(rows, slots, classes). A trusted row keeps its label."""
        (beliefs, shift, *table), (*of_rows, confusion) = self.x, self._witnesses
        labels = self._pool.labels[rows]
        given = functional.one_hot(labels, self._pool.classes).float()[:, None]
        heard = [*(each[rows] for each in of_rows), confusion[labels], given.expand(-1, FOLDS, -1)]
        # A belief that could turn negative would let a lagging Z reverse every label.
        beliefs = torch.cat([functional.softplus(beliefs[:, :-1], beta=3), beliefs[:, -1:]], 1)
        logits = torch.einsum("sw,wrfc->rsfc", beliefs, torch.stack(heard))
        shift = _SHIFT_PACE * sum((each[labels] for each in table), shift)
        targets = (logits + shift[:, :, None]).flatten(1, 2).softmax(2)
        return targets.where(rows[:, None, None] < self._pool.doubtful, given)

    def losses(self, log_p: Tensor, rows: Tensor) -> Tensor:
        return -(self.targets(rows) * log_p).sum(2)

    @torch.no_grad()
    def corrected(self, fold: int) -> Tensor:
        """Every row's target for this fold, from the mean of the two correctors."""
        parts = self._pool.numbers(range(len(self._pool.labels))).split(1024)
        return torch.cat([self.targets(part)[:, fold::FOLDS].mean(1) for part in parts])
