"""The slope of each row's loss along Z, which is minus that row's hypergradient.

It is a difference of two losses, at Y and at Y + εZ, so rows stream through forward passes. ε is
chosen against the exact slopes of a few rows. Rows whose difference crosses a jump get
exact slopes.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from bros_core._engine import Decisions, full_precision, total_norm
from bros_core._recursion import BilevelState
from bros_core._spec import Job
from bros_core._training import RowModel, Tokens

TRIAL_ROWS = 6
_STEPS = [2e-5 * 4.0**power for power in range(-4, 2)]
_TOLERABLE = 0.05


def mean_losses(model: RowModel, rows: Sequence[Tokens], spec: Job) -> Tensor:
    """Each row's mean, so that its length does not count."""
    each = model.token_losses(rows, spec)
    return torch.stack([losses.double().mean() for losses in each]).nan_to_num(1e4)


class RowSlopes:
    def __init__(
        self,
        spec: Job,
        model: RowModel,
        state: BilevelState,
        x: Tensor,
        trial: Sequence[Tokens],
    ) -> None:
        """`x` is the state's upper variable, with a weight for each place in a batch."""
        self._spec, self._model, self._state, self._x = spec, model, state, x
        self._epsilon = self.error = 0.0
        self._jumped = False
        if not (length := total_norm(state.auxiliary)):
            return
        exact, base, errors = self._exact(trial), self.losses(trial), {}
        for epsilon in (step * (1 + total_norm(state.lower)) / length for step in _STEPS):
            found, _ = self._difference(trial, base, epsilon)
            errors[epsilon] = float(((found - exact).norm() / exact.norm()).nan_to_num(1e6))
        self._epsilon = min(errors, key=errors.__getitem__)
        self.error = errors[self._epsilon]

    def __call__(self, rows: Sequence[Tokens]) -> tuple[Tensor, Tensor]:
        """The rows' losses and their slopes."""
        with Decisions() as decisions:
            losses = self.losses(rows)
        if not self._epsilon:
            return losses, losses * 0
        if self.error <= _TOLERABLE:
            slopes, moved = self._difference(rows, losses, self._epsilon)
            if not moved.differ_from(decisions):
                return losses, slopes
            self._jumped = True
        return losses, self._exact(rows)

    def losses(self, rows: Sequence[Tokens]) -> Tensor:
        with full_precision(self._x.device):
            return mean_losses(self._model, rows, self._spec)

    def warnings(self) -> list[str]:
        slower = "Differences gave poor slopes, so exact ones were taken, which is slower."
        jumped = (
            "For some rows a difference crossed a jump, such as a router's change of expert, so "
            "exact slopes were taken, which is slower."
        )
        return [slower] * (self.error > _TOLERABLE) + [jumped] * self._jumped

    def _difference(
        self, rows: Sequence[Tokens], base: Tensor, epsilon: float
    ) -> tuple[Tensor, Decisions]:
        with Decisions() as decisions:
            moved = self._state.shifted(epsilon, lambda: self.losses(rows))
        return (moved - base) / epsilon, decisions

    def _exact(self, rows: Sequence[Tokens]) -> Tensor:
        size, slopes = len(self._x), []
        for part in (rows[start : start + size] for start in range(0, len(rows), size)):
            loss = self._model.loss(part, lambda: self._x, self._spec)
            slopes.append(self._state.slopes(loss)[0][: len(part)])
        return torch.cat(slopes).double()
