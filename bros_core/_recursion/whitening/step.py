"""Z's step along S² times a solver's estimate."""

from collections.abc import Sequence
from typing import ClassVar

from torch import Tensor

from bros_core._engine import Factored, upcast
from bros_core._recursion.estimate import Direction
from bros_core._recursion.rounding import StochasticRounding
from bros_core._recursion.whitening.scales import whitened_norm
from bros_core._spec import ADAPTIVE, Options

_CLIP, _LENGTH_DECAY = 4, 0.98


class PreconditionedStep:
    """Z ← (1 - leak)·Z - size·S²·direction, with decay and damping.

    A rare batch can have a hundred times the usual curvature, and one such step would undo all the
    others. So a step is clipped to a few times the usual length, as a gradient is in training.
    """

    SAVED: ClassVar = {"lengths": "_lengths", "count": "_count"}

    def __init__(
        self, auxiliary: Sequence[Tensor], options: Options, rounding: StochasticRounding
    ) -> None:
        self._auxiliary, self._rounding = auxiliary, rounding
        # An adaptive optimizer decays Y outside its own scaling. For others it is an L2 penalty.
        self._decay = options.weight_decay * (options.optimizer.lower in ADAPTIVE)
        self._penalty = options.damping + options.weight_decay - self._decay
        self._lengths = self._count = 0.0

    def __call__(
        self,
        directions: Sequence[Direction],
        scales: Sequence[Tensor],
        size: float,
        leak: float = 0,
    ) -> None:
        """It uses the directions up."""
        kept = (1 - leak) / (1 + size * self._decay)
        size *= self._shrinkage(whitened_norm([d.main.values for d in directions], scales, 1))
        for stored, direction, scale in zip(self._auxiliary, directions, scales, strict=True):
            squared = scale.square()
            with self._rounding.editing(stored) as block:
                if kept != 1:
                    block.mul_(kept)
                for term in filter(None, direction):
                    Factored(term.basis, upcast(term.values).mul_(squared)).add_to(block, -size)
                if self._penalty:
                    # Taken implicitly, as S² can be so large that an explicit step would overshoot.
                    block.div_(1 + size * self._penalty * squared)

    def _shrinkage(self, length: float) -> float:
        if not length > 0:
            return 1.0
        allowed = min(length, _CLIP * self._lengths / self._count) if self._count else length
        self._lengths = _LENGTH_DECAY * self._lengths + allowed
        self._count = _LENGTH_DECAY * self._count + 1
        return allowed / length
