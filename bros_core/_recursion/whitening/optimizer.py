"""Z's whitened step in the single loop, where the model moves and Z never starts afresh."""

from collections.abc import Sequence
from math import isfinite
from typing import ClassVar

from torch import Tensor

from bros_core._recursion.data_parallel import ProcessGroup
from bros_core._recursion.estimate import Direction, Iterate
from bros_core._recursion.rounding import StochasticRounding
from bros_core._recursion.whitening.curvature import largest_curvature
from bros_core._recursion.whitening.scales import Whitening
from bros_core._recursion.whitening.step import PreconditionedStep
from bros_core._spec import Options

_EARLY_MEASUREMENTS, _MEASURE_EVERY = (8, 32, 128), 256
# Z has blown up if its norm is so many times its mean over about so many last steps.
_BLOWN_UP = {100: 4, 1000: 8}


def curvature_measurements(steps: int) -> int:
    return max(1, sum(step <= steps for step in _EARLY_MEASUREMENTS)) + steps // _MEASURE_EVERY


class WhitenedOptimizer:
    """S follows the lower gradient. Z rests until the curvature has first been measured."""

    SAVED: ClassVar = {
        "whitening": "whitening",
        "step": "_step",
        "curvature": "_curvature",
        "blowups": "blowups",
        "means": "_means",
        "count": "_count",
    }

    def __init__(
        self, auxiliary: Sequence[Tensor], options: Options, rounding: StochasticRounding
    ) -> None:
        self._options, self._step = options, PreconditionedStep(auxiliary, options, rounding)
        self.whitening = Whitening(auxiliary)
        self.blowups = self._count = 0
        self._curvature, self._means = 0.0, [0.0] * len(_BLOWN_UP)

    @property
    def stepsize(self) -> float:
        """γ, before its schedule."""
        relative = self._options.optimizer.relative_step * 0.5**self.blowups
        return relative / self._curvature if self._curvature else 0.0

    def is_due(self, steps_taken: int) -> bool:
        if not self._curvature:
            return steps_taken >= min(_EARLY_MEASUREMENTS[0], self._options.steps // 4)
        return steps_taken in _EARLY_MEASUREMENTS or steps_taken % _MEASURE_EVERY == 0

    def measure(self, at: Iterate, group: ProcessGroup) -> None:
        """One batch can be unusually flat, so the curvature falls by half at most."""
        found = largest_curvature(at._replace(scales=self.whitening.scales()), group)
        if isfinite(found):
            self._curvature = max(found, self._curvature / 2)

    def step(self, directions: Sequence[Direction], scales: Sequence[Tensor], share: float) -> None:
        """`share` is the schedule's. The leak follows it, so that Z keeps its size as γ falls."""
        size, leak = share * self.stepsize, share * self._options.optimizer.leak
        self._step(directions, scales, size, leak)

    def has_blown_up(self, norm: float) -> bool:
        """If so, Z must start again from zero, and its steps will be half as long."""
        self._count += bool(norm)
        for place, (steps, limit) in enumerate(_BLOWN_UP.items() if norm else ()):
            self._means[place] += (norm - self._means[place]) / min(self._count, steps)
            if norm > limit * self._means[place]:
                self.blowups, self._count = self.blowups + 1, 0
                return True
        return False
