"""A large model defers ∇g to a later pass, so that only one sketch is alive at a time.

Z's direction is found and applied first. ∇g then takes a pass of its own, on the same batch at the
same Y and x. So does a step of Y in the backward pass, unless it shares the first one.
"""

from collections.abc import Sequence

from bros_core import _engine as engine
from bros_core._recursion.data_parallel import ProcessGroup
from bros_core._recursion.estimate import Direction, Iterate, ordinary
from bros_core._recursion.lower_step import LowerStep
from bros_core._spec import Options

# In a sketch of the whole model. With fewer values, the further pass would save too little.
LARGE_SKETCH = 2**26


def is_large(blocks: Sequence[engine.Block], ranks: Sequence[int | None], options: Options) -> bool:
    """Whether memory is worth further arithmetic. Not if the options ask for speed."""
    if not options.recompute or options.keep_activations == 1:
        return False
    weights = (block.parameter for block in blocks)
    sizes = (y.numel() // y.shape[1] * rank for y, rank in zip(weights, ranks, strict=True) if rank)
    return sum(sizes) >= LARGE_SKETCH


class DeferredGradient:
    """Made where the step's first pass begins, whose dropout and buffers it will repeat."""

    def __init__(
        self,
        at: Iterate,
        changing: Sequence[engine.Buffer],
        group: ProcessGroup,
        step: LowerStep | None,
    ) -> None:
        self._at, self._changing, self._group, self._step = at, changing, group, step
        self._start = engine.RandomState(at.oracle.network.device)

    def take(self) -> list[Direction]:
        """The sketched gradient, or nothing if the pass itself has stepped Y."""
        device = self._at.oracle.network.device
        with engine.replaying(self._changing), engine.preserved_randomness(device):
            self._start.restore()
            if self._step:
                self._step.take(repeat=True)
                return []
            estimate = ordinary(self._at, repeat=True)
        self._group.all_reduce_estimate(estimate)
        return estimate.lower
