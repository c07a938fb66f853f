"""DoReMi: Xie and others, Algorithm 1.

A domain gains weight while the proxy's loss on it exceeds a reference model's. There is no
validation loss, so it is no bilevel method, and it cannot aim at a target.
"""

from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._solvers.doremi.definition import Doremi
from bros_core._spec import Options, section_of


class Weights:
    """`current` weighs the proxy's next batch. `average`, over all steps, is the answer."""

    SAVED: ClassVar = {
        "current": "current",
        "average": "average",
        "scores": "_scores",
        "steps": "_steps",
    }
    OPTIONAL = ("scores",)

    def __init__(self, start: Tensor, stepsize: float, smoothing: float) -> None:
        self.current, self.average = start, start.clone()
        self._stepsize, self._smoothing = stepsize, smoothing
        self._scores = torch.zeros_like(start)
        self._steps = 0

    def update(self, losses: Tensor, reference_losses: Tensor, domains: Tensor) -> None:
        """The losses are (examples, tokens). A domain with no example keeps its last score."""
        excess = (losses - reference_losses).clamp(min=0).mean(1).to(self.current.dtype)
        self._scores.scatter_reduce_(0, domains, excess, "mean", include_self=False)
        moved = (self.current.log() + self._stepsize * self._scores).softmax(0)
        self.current = (1 - self._smoothing) * moved + self._smoothing / len(moved)
        self._steps += 1
        self.average = self.average.lerp(self.current, 1 / self._steps)


def plan(options: Options) -> tuple[int, partial[Weights]]:
    """The reference model's steps, and what makes the weights from their start and smoothing."""
    own = section_of(options, Doremi) or Doremi()
    return own.reference_steps or options.steps, partial(Weights, stepsize=own.stepsize)
