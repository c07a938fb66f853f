"""How a loss is handed to the engine: a sum of chains, each a list of stages."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from torch import Tensor


class Stage(NamedTuple):
    """A part of the model that maps one tensor to the next, and can be run again."""

    run: Callable[[Any], Tensor]
    tail: Tensor | None = None
    """The weight of a last linear layer, if the stage's output is linear in that layer's.

    No derivative needs the values of that layer's outputs, so a recomputation skips them.
    """
    whole_because: str = ""
    """Why a model that should have been split is this one stage."""


class Chain(NamedTuple):
    """One micro-batch: `start` goes through the stages, and the last returns a scalar."""

    start: Any
    stages: Sequence[Stage]
    kept: int = 1
    """A first-order pass keeps this many last stages' activations, and recomputes the rest."""
    fixed: int = 0
    """This many first stages depend on x and not on Y, so first derivatives suffice there."""

    def run(self, value: Any) -> Tensor:
        for stage in self.stages:
            value = stage.run(value)
        result: Tensor = value
        return result

    def merged(self, count: int) -> "Chain":
        """With the last `count` stages as one, which is differentiated without recomputation."""
        last = Chain(None, self.stages[-count:])
        return Chain(self.start, [*self.stages[:-count], Stage(last.run)])

    def split(self) -> "tuple[Chain, Chain]":
        """The fixed stages, and the others, which start from their output."""
        rest = self.stages[self.fixed :]
        first = Chain(self.start, self.stages[: self.fixed], max(1, self.kept - len(rest)))
        return first, Chain(None, rest, self.kept)


Loss = Sequence[Chain]
