"""Optimizers for directions that arrive as factors (the paper's appendix B.2).

`torch.optim` needs every full-size gradient at once, which is the memory that BROS saves.
"""

from collections.abc import Sequence
from math import sqrt
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._engine import IDENTITY, Dense, Factored, upcast
from bros_core._recursion.estimate import Direction
from bros_core._recursion.rounding import StochasticRounding
from bros_core._spec import Method, OptimizerSpec

_EPSILON = 1e-8


class Optimizer:
    """Updates `blocks` in place. Decay is decoupled, and so never passes through a sketch."""

    SAVED: ClassVar = {
        "first": "_first",
        "second": "_second",
        "first_steps": "_first_steps",
        "second_steps": "_second_steps",
    }

    def __init__(
        self,
        blocks: Sequence[Tensor],
        method: Method,
        spec: OptimizerSpec,
        lr_scales: Sequence[float] = (),
        rounding: StochasticRounding | None = None,
    ) -> None:
        self._rounding = rounding or StochasticRounding(blocks)
        self._blocks, self._spec, self._lr_scales = blocks, spec, lr_scales or [1] * len(blocks)
        self._has_first = method in ("momentum", "adamw")
        self._has_second = method in ("rmsprop", "adamw")
        self._first: dict[int, Tensor] = {}
        self._second: dict[int, Tensor] = {}
        self._first_steps = self._second_steps = 0

    def restart(self) -> None:
        """Forget the first moments, which belong to projectors that are being replaced."""
        self._first.clear()
        self._first_steps = 0

    def step(
        self, directions: Sequence[Direction], stepsize: float, decay: float, scale: float = 1.0
    ) -> None:
        """Step against `scale` times the directions, which may be overwritten."""
        self.count_step()
        for index, direction in zip(range(len(self._blocks)), directions, strict=True):
            self.step_block(index, direction, stepsize, decay, scale)

    def count_step(self) -> None:
        """Before each round of `step_block`."""
        self._first_steps += 1
        self._second_steps += 1

    def step_block(
        self, index: int, direction: Direction, stepsize: float, decay: float, scale: float = 1.0
    ) -> None:
        size = stepsize * self._lr_scales[index]
        with self._rounding.editing(self._blocks[index]) as block:
            if decay:
                block.mul_(1 - size * decay)
            self._move(index, block, direction, size, scale)

    def _move(
        self, index: int, block: Tensor, direction: Direction, size: float, scale: float
    ) -> None:
        if not (self._has_first or self._has_second):
            for term in filter(None, direction):
                term.add_to(block, -size * scale)
            return
        if scale != 1:
            for term in filter(None, direction):
                term.values.mul_(scale)
        if self._has_first and self._spec.state == "full":
            self._full_step(index, block, direction, size)
        else:
            self._subspace_step(index, block, direction, size)

    def _full_step(self, index: int, block: Tensor, direction: Direction, size: float) -> None:
        gradient = direction.main.basis.lift(upcast(direction.main.values))
        if direction.outside:
            direction.outside.add_to(gradient, 1.0)
        mean = _average(self._first, index, gradient, self._spec.momentum)
        if self._has_second:
            block.addcdiv_(mean, self._rms(index, gradient.square_()), value=-size / self._filled())
        else:
            block.add_(mean, alpha=-size)

    def _subspace_step(self, index: int, block: Tensor, direction: Direction, size: float) -> None:
        main, outside = direction
        mean = upcast(main.values)
        if self._has_first:
            mean = _average(self._first, index, mean, self._spec.momentum) / self._filled()
        if self._has_second:
            # One second moment for each output row is the same in every subspace, so it
            # outlives the projector, and dividing by it commutes with lifting.
            square = _row_mean_square(main)
            if outside:
                # It reaches rows that the batch did not, whose RMS would otherwise be zero.
                square += _mean_square(outside)
            rms = self._rms(index, square)
            mean.div_(rms)
            if outside:
                outside = Factored(outside.basis, outside.values / rms)
        main.basis.add_lifted(block, mean, -size)
        if outside:
            outside.add_to(block, -size)

    def _filled(self) -> float:
        """The first moment's bias correction."""
        return 1 - self._spec.momentum**self._first_steps

    def _rms(self, index: int, square: Tensor) -> Tensor:
        decay = self._spec.second_moment
        mean = _average(self._second, index, square, decay)
        return mean.sqrt().div_(sqrt(1 - decay**self._second_steps)).add_(_EPSILON)


def row_norms(block: Tensor) -> Tensor:
    """A vector's entries stand for themselves."""
    return upcast(torch.linalg.vector_norm(block, dim=1, keepdim=True) if block.ndim > 1 else block)


def _row_mean_square(term: Factored) -> Tensor:
    values = upcast(term.values)
    if values.ndim < 2:
        return values.square()
    if term.basis is IDENTITY:
        # Its squares would be a further copy of the weight.
        return row_norms(values).square_().div_(values.shape[1])
    return values.square().mean(1, keepdim=True)


def _mean_square(term: Factored) -> Tensor:
    """Of each row of a block of rank one, once lifted."""
    assert isinstance(term.basis, Dense)
    return upcast(term.values).square() * upcast(term.basis.matrix).square().mean()


def _average(moments: dict[int, Tensor], index: int, value: Tensor, decay: float) -> Tensor:
    # A checkpoint may be from a release that did not project this block.
    if index not in moments or moments[index].shape != value.shape:
        moments[index] = torch.zeros_like(value)
    moments[index] = upcast(moments[index])
    return moments[index].lerp_(value, 1 - decay)
