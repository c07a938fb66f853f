"""Solves H[Z] = ∇f at a model that is held fixed, by whitened steps from Z = 0.

The number of steps takes the place of damping, so Z is the effect of training a little longer.
The first step is S²∇f, from all of the validation data. With `steps: 1` that is the answer.
With `optimizer.auxiliary: sgd`, S is 1.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from math import inf, isfinite
from typing import ClassVar

import torch

from bros_core import _engine as engine
from bros_core._errors import BrosError
from bros_core._recursion.data_parallel import SINGLE_PROCESS, ProcessGroup
from bros_core._recursion.estimate import Iterate, ordinary
from bros_core._recursion.losses import draw_losses
from bros_core._recursion.problem import Problem
from bros_core._recursion.rounding import StochasticRounding
from bros_core._recursion.state import BilevelState
from bros_core._recursion.streams import stream_seed
from bros_core._recursion.whitening.curvature import largest_curvature
from bros_core._recursion.whitening.scales import Whitening, whitened_norm
from bros_core._recursion.whitening.step import PreconditionedStep
from bros_core._spec import Options

_MOMENT_BATCHES, _CURVATURE_BATCHES = 16, 4
_RETRIES, _BACKOFF = 3, 3
# While the steps are stable, Z grows no faster than their sum. These are the margins for noise,
# in the first steps and after them.
_FIRST_STEPS, _FIRST_MARGIN, _MARGIN = 8, 100, 3


def fixed_model_stages(options: Options) -> tuple[int, ...]:
    """The steps that measure S, measure the curvature, scale ∇f, and descend."""
    descents = options.steps - 1
    return _moment_batches(options), _CURVATURE_BATCHES * bool(descents), 1, descents


def fixed_model_steps(options: Options) -> int:
    return sum(fixed_model_stages(options))


def _moment_batches(options: Options) -> int:
    return _MOMENT_BATCHES if options.optimizer.auxiliary == "whitened" else 0


class FixedModel(BilevelState):
    """Call `step` until `position` is `fixed_model_steps`. If Z blows up, `position` goes back."""

    SAVED: ClassVar = {
        "steps_taken": "steps_taken",
        "position": "position",
        "auxiliary": "auxiliary",
        "direct": "direct",
        "whitening": "_whitening",
        "curvature": "_curvature",
        "retries": "_retries",
        "step": "_step",
        "growth": "_growth",
        "differences": "differences",
    }
    OPTIONAL = ("differences",)

    def __init__(
        self,
        problem: Problem,
        options: Options,
        validation: Callable[[], Iterable[engine.Loss]],
        group: ProcessGroup = SINGLE_PROCESS,
        *,
        in_bf16: bool = False,
    ) -> None:
        """`validation` gives one whole pass, of losses whose mean is f.

        With `in_bf16`, Z is held in bf16 even if Y is not.
        """
        super().__init__(problem, options, group)
        self._validation, self._first_losses = validation, None
        narrow = in_bf16 or options.storage == "bf16"
        self.auxiliary = [
            torch.zeros_like(y, dtype=torch.bfloat16 if narrow and block.projectable else None)
            for y, block in zip(self.lower, self._network.blocks, strict=True)
        ]
        self.direct = [torch.zeros_like(x) for x in problem.upper]
        """f's own gradient for x."""
        self.position = self._retries = 0
        self._curvature = 0.0
        self._whitening, self._growth = Whitening(self.lower), _Growth()
        self._rounding = StochasticRounding(self.auxiliary)
        self._step = PreconditionedStep(self.auxiliary, options, self._rounding)
        self._start = fixed_model_steps(options) - options.steps

    @property
    def solving(self) -> bool:
        """False if Z is only the scaled ∇f."""
        return self._options.steps > 1 and self._curvature > 0 and self._retries <= _RETRIES

    @torch.no_grad()
    def step(self) -> None:
        self._rounding.seed(partial(stream_seed, self._options.seed, "rounding", self.steps_taken))
        if self.position < _moment_batches(self._options):
            self._measure_moment()
        elif self.position < self._start:
            with self._drawn(list) as at:
                self._curvature += largest_curvature(at, self._group) / _CURVATURE_BATCHES
        elif self.position == self._start:
            self._scale_gradient()
        elif self.solving and not self._descend():
            self._retries, self.position = self._retries + 1, self._start - 1
        self.steps_taken += 1
        self.position += 1

    def metrics(self) -> dict[str, float]:
        found = {
            "auxiliary_norm": engine.total_norm(self.auxiliary),
            "auxiliary_steps": self._options.steps if self.solving else 1,
        }
        return found | ({"auxiliary_stepsize": self._stepsize(0)} if self.solving else {})

    def warnings(self) -> list[str]:
        found = super().warnings()
        if self._retries > _RETRIES:
            found.append(
                f"Z blew up at each of {self._retries} step sizes, so it is only the scaled "
                "gradient. Larger batches, a higher rank_ratio or some damping may let it settle."
            )
        elif self._retries:
            found.append(
                f"Z blew up, and was found again with a step {_BACKOFF**self._retries} times "
                "smaller. That takes it less far, so more steps may give a better answer."
            )
        elif self._options.steps > 1 and not self.solving:
            found.append("The training loss showed no curvature, so Z is only the scaled gradient.")
        return found

    def _measure_moment(self) -> None:
        with self._drawn(list) as at:
            self._group.all_reduce_estimate(estimate := ordinary(at, repeat=True))
        if not isfinite(loss := float(estimate.loss)):
            raise BrosError(f"The training loss is {loss} at this model. Check its inputs")
        self._whitening.observe(estimate.lower)

    def _scale_gradient(self) -> None:
        for tensor in (totals := [*self.auxiliary, *self.direct]):
            tensor.zero_()
        count = 0
        for loss in self._validation():
            count += 1
            with self._drawn(partial(list, loss), list) as at:
                found = engine.Point(at.oracle).add_upper(self.auxiliary, 1.0)
            for total, gradient in zip(self.direct, found.upper, strict=False):
                total.add_(gradient)
        for tensor in totals:
            self._group.all_reduce(tensor).div_(count)
        size, scales = self._stepsize(0) if self.solving else 1.0, self._whitening.scales()
        for block, scale in zip(self.auxiliary, scales, strict=True):
            # A factor of another type would make a copy of the block.
            block.mul_((size * scale.square()).to(block.dtype))
        if not isfinite(norm := whitened_norm(self.auxiliary, scales, -1)):
            raise BrosError("A gradient is not finite at this model. Check the losses' inputs")
        self._step = PreconditionedStep(self.auxiliary, self._options, self._rounding)
        self._growth = _Growth()
        self._growth.is_stable(size, norm)

    def _descend(self) -> bool:
        size = self._stepsize(self.position - self._start)
        with self._drawn(self._problem.upper_loss) as at:
            self._group.all_reduce_estimate(estimate := self._estimator(at))
        self._step(estimate.auxiliary, at.scales, size)
        return self._growth.is_stable(size, whitened_norm(self.auxiliary, at.scales, -1))

    def _stepsize(self, step: int) -> float:
        """γ. It falls to zero over the second half, which averages the noise away."""
        largest = self._options.optimizer.relative_step / self._curvature
        return float(largest / _BACKOFF**self._retries * min(1, 2 - 2 * step / self._options.steps))

    @contextmanager
    def _drawn(
        self, upper: Callable[[], engine.Loss], lower: Callable[[], engine.Loss] | None = None
    ) -> Iterator[Iterate]:
        """The iterate on the next batches. `list` stands for a loss that is not needed."""
        problem = self._problem._replace(
            lower_loss=lower or self._problem.lower_loss, upper_loss=upper
        )
        losses = draw_losses(problem, self._options, self._group, 0)
        self._subspaces.advance(self.steps_taken)
        at = self._iterate(losses, self.differences, self._whitening.scales())
        with self._replaying_step():
            yield at._replace(wants_gradient=False)


class _Growth:
    """Z's largest whitened norm so far, over the sum of its step sizes."""

    SAVED: ClassVar = {"steps": "_steps", "sum": "_sum", "norm": "_norm", "limit": "_limit"}

    def __init__(self) -> None:
        self._steps, self._sum, self._norm, self._limit = 0, 0.0, 0.0, inf

    def is_stable(self, size: float, norm: float) -> bool:
        self._steps, self._sum = self._steps + 1, self._sum + size
        self._norm = max(norm, self._norm)
        rate = self._norm / self._sum
        if rate > 0:
            margin = _FIRST_MARGIN if self._steps < _FIRST_STEPS else _MARGIN
            self._limit = min(self._limit, margin * rate)
        return isfinite(norm) and rate <= self._limit
