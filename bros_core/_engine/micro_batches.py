"""How a loss is handed to the engine: a sum of micro-batches, each a list of segments.

The sum is gradient accumulation, and the segments are the units of activation checkpointing.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from torch import Tensor


class Segment(NamedTuple):
    """A part of the model that maps one tensor to the next, and can be run again."""

    run: Callable[[Any], Tensor]
    tail: Tensor | None = None
    """The weight of a last linear layer, if the segment's output is linear in that layer's.

    No derivative needs the values of that layer's outputs, so a recomputation skips them.
    """
    whole_because: str = ""
    """Why a model that should have been split is this one segment."""
    foreign: bool = False
    """Its code is not ours, so it may not be smooth, nor do the same when it runs again."""
    suspend: Callable[[], Callable[[], None]] | None = None
    """If it keeps something of a micro-batch: gives what brings that back after another has run."""


class MicroBatch(NamedTuple):
    """`start` goes through the segments, and the last returns a scalar."""

    start: Any
    segments: Sequence[Segment]
    kept: int = 1
    """A first-order pass keeps this many last segments' activations, and recomputes the rest."""
    fixed: int = 0
    """This many first segments depend on x and not on Y, so first derivatives suffice there."""

    def run(self, value: Any) -> Tensor:
        for segment in self.segments:
            value = segment.run(value)
        result: Tensor = value
        return result

    def merged(self, count: int) -> "MicroBatch":
        """With the last `count` segments as one, which is differentiated without recomputation."""
        last = MicroBatch(None, self.segments[-count:])
        joined = Segment(last.run, foreign=is_foreign([last]))
        return MicroBatch(self.start, [*self.segments[:-count], joined])

    def split(self) -> "tuple[MicroBatch, MicroBatch]":
        """The fixed segments, and the others, which start from their output."""
        rest = self.segments[self.fixed :]
        first = MicroBatch(self.start, self.segments[: self.fixed], max(1, self.kept - len(rest)))
        return first, MicroBatch(None, rest, self.kept)


Loss = Sequence[MicroBatch]


def is_foreign(loss: Loss) -> bool:
    return any(segment.foreign for micro_batch in loss for segment in micro_batch.segments)
