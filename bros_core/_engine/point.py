"""Full-size gradients and values of both losses, at a point beside the iterate."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import preserved_randomness, settle_buffers
from bros_core._engine.hvp.backward_pass import Evaluation, forward_backward
from bros_core._engine.micro_batches import Loss, Segment
from bros_core._engine.oracle import Oracle
from bros_core._engine.projection.projectors import IDENTITY, Factored
from bros_core._engine.runner import Network, SegmentRunner


class Point:
    """Y + `epsilon`·`offset`. Y itself is not changed, and every pass has the same dropout."""

    def __init__(self, oracle: Oracle, offset: Sequence[Tensor] = (), epsilon: float = 0.0) -> None:
        self._oracle = oracle
        self._runner = _runner(oracle.network, offset, epsilon)

    def add_lower(self, sums: Sequence[Tensor], scale: float, *, first: bool = False) -> Evaluation:
        """Add `scale`·∇g to `sums`. Only a step's `first` pass moves the running statistics."""
        return self._add(self._oracle.lower_loss, sums, scale, repeat=not first)

    def add_upper(self, sums: Sequence[Tensor], scale: float) -> Evaluation:
        with self._oracle.validating():
            return self._add(self._oracle.upper_loss, sums, scale, repeat=True)

    def lower_value(self) -> float:
        return self._value(self._oracle.lower_loss)

    def upper_value(self) -> float:
        with self._oracle.validating():
            return self._value(self._oracle.upper_loss)

    def _add(self, loss: Loss, sums: Sequence[Tensor], scale: float, repeat: bool) -> Evaluation:
        with preserved_randomness(self._oracle.network.device):
            found = forward_backward(self._runner, loss, _blocks(sums), scale=scale, repeat=repeat)
            if not repeat:
                settle_buffers()
        return found

    @torch.no_grad()
    def _value(self, loss: Loss) -> float:
        with preserved_randomness(self._oracle.network.device):
            return sum(float(self._runner.run(Segment(c.run), c.start, repeat=True)) for c in loss)


def shifted(
    network: Network, offset: Sequence[Tensor], epsilon: float, compute: Callable[[], Tensor]
) -> Tensor:
    """What `compute` gives at Y + `epsilon`·`offset`."""
    return _runner(network, offset, epsilon).run(Segment(lambda _: compute()), None, repeat=True)


def _runner(network: Network, offset: Sequence[Tensor], epsilon: float) -> SegmentRunner:
    projectors = [IDENTITY] * len(network.blocks)
    return SegmentRunner(network, projectors, _blocks(offset), epsilon, whole=True)


def _blocks(tensors: Sequence[Tensor]) -> list[Factored]:
    return [Factored(IDENTITY, tensor) for tensor in tensors]
