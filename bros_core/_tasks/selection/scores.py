"""Five measures of a row, each from one forward pass, so that a pool of any size can stream.

Row i's hypergradient is minus the slope of its loss along Z. That slope is a difference of two
losses here, at Y and at Y + εZ, with ε chosen against the exact slopes of a few rows.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from bros_core._data import Sample
from bros_core._engine import full_precision, total_norm
from bros_core._recursion import Recursion
from bros_core._spec import Job
from bros_core._training import IGNORED, Tokens

COLUMNS = ("similarity", "coherence", "loss", "target_loss", "slope", "tokens", "cut")
TUNED = COLUMNS.index("target_loss")
_STEPS = [2e-5 * 4.0**power for power in range(-4, 2)]
_TRIAL_ROWS = 6
_TOLERABLE = 0.05


def _halves(sample: Sample) -> tuple[str, str]:
    """The last question and its answer, or the two halves of a plain text."""
    middle, answer = len(sample.answer) // 2, sample.answer
    return (
        (sample.turns[-2].content, answer) if sample.prompt else (answer[:middle], answer[middle:])
    )


class Scorer:
    def __init__(self, spec: Job, model: Any, encoder: Any, guiding: Sequence[Sample]) -> None:
        self._spec, self._model, self._encoder = spec, model, encoder
        self._weights = [weight for weight in model.parameters() if weight.requires_grad]
        self._device = self._weights[0].device
        self._references = encoder([sample.text for sample in guiding])
        self._epsilon = 0.0
        self._recursion: Recursion | None = None
        self.slope_error: float | None = None

    @property
    def exact(self) -> bool:
        """No difference was good enough, so each slope takes a second-order pass."""
        return (self.slope_error or 0) > _TOLERABLE

    def aim(self, recursion: Recursion, x: Tensor, samples: Sequence[Sample]) -> None:
        """Take over the recursion's Z. `x` is its upper variable, with a weight for each row."""
        if not (length := total_norm(recursion.auxiliary)):
            return
        self._x, self._recursion = x, recursion
        rows = list(map(self._model.tokens, samples[:_TRIAL_ROWS]))
        exact, base, errors = self._exact_slopes(rows), self.losses(rows), {}
        for epsilon in (step * (1 + total_norm(self._weights)) / length for step in _STEPS):
            found = self._difference(rows, base, epsilon)
            errors[epsilon] = float(((found - exact).norm() / exact.norm()).nan_to_num(1e6))
        self._epsilon = min(errors, key=errors.__getitem__)
        self.slope_error = errors[self._epsilon]

    def measure(self, samples: Sequence[Sample]) -> Tensor:
        """A line for each sample, of `COLUMNS`. The `TUNED` one needs other weights, so it is 0."""
        rows = list(map(self._model.tokens, samples))
        loss = self.losses(rows)
        slope = self._exact_slopes(rows) if self.exact else torch.zeros_like(loss)
        if self._recursion and not self.exact:
            slope = self._difference(rows, loss, self._epsilon)
        with self._fast():
            nearest = (self._encoder([s.text for s in samples]) @ self._references.T).amax(1)
            starts, ends = (
                self._encoder(list(t)) for t in zip(*map(_halves, samples), strict=True)
            )
        counts = [[sum(t != IGNORED for t in row.targets), row.cut] for row in rows]
        found = nearest, (starts * ends).sum(1), loss, torch.zeros_like(loss), slope
        return torch.cat(
            [torch.stack([each.double() for each in found], 1), loss.new_tensor(counts)], 1
        )

    def measure_tuned(self, samples: Sequence[Sample]) -> Tensor:
        """The `TUNED` column, once the model has the weights that were tuned on the target."""
        return self.losses(list(map(self._model.tokens, samples)), fast=True)

    def losses(self, rows: Sequence[Tokens], fast: bool = False) -> Tensor:
        """Each row's mean, so that its length does not count."""
        with self._fast() if fast else full_precision(self._device):
            each = self._model.token_losses(rows, self._spec)
        return torch.stack([losses.double().mean() for losses in each]).nan_to_num(1e4)

    def _difference(self, rows: Sequence[Tokens], base: Tensor, epsilon: float) -> Tensor:
        assert self._recursion is not None
        return (self._recursion.shifted(epsilon, lambda: self.losses(rows)) - base) / epsilon

    def _exact_slopes(self, rows: Sequence[Tokens]) -> Tensor:
        assert self._recursion is not None
        size, slopes = len(self._x), []
        for part in (rows[start : start + size] for start in range(0, len(rows), size)):
            loss = self._model.loss(part, lambda: self._x, self._spec)
            slopes.append(self._recursion.slopes(loss)[0][: len(part)])
        return torch.cat(slopes).double()

    def _fast(self) -> AbstractContextManager[Any]:
        bf16 = self._spec.precision == "bf16"
        return torch.autocast(self._device.type, torch.bfloat16) if bf16 else nullcontext()
