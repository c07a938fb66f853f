"""Data parallelism. Every rank holds the same state, and draws the same batches and projectors.

A loss is a sum of micro-batches, and every estimate is linear in them. So each rank takes some of
the micro-batches, and the estimates are summed while they are still sketches.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, distributed

from bros_core._engine import Dense, Loss, Segment, view_base
from bros_core._recursion.estimate import Estimate


class ProcessGroup(NamedTuple):
    rank: int = 0
    world_size: int = 1
    check: Callable[[], None] = lambda: None
    """Raises if a rank has died. A sum that was cut short by that may hold anything."""

    def shard(self, loss: Loss) -> Loss:
        if self.rank < len(loss) or not loss:
            return loss[self.rank :: self.world_size]
        # With no examples of its own, a rank adds zeros of the right shapes.
        *body, last = loss[0].segments
        return [loss[0]._replace(segments=[*body, Segment(lambda hidden: 0 * last.run(hidden))])]

    def all_reduce_estimate(self, estimate: Estimate) -> None:
        """In a number of calls that does not depend on the model's depth."""
        if self.world_size == 1:
            return
        small, buffers = [estimate.loss, *estimate.upper], {}
        for main, outside in (*estimate.lower, *estimate.auxiliary):
            buffer = view_base(main.values)
            buffers[id(buffer)] = buffer
            if outside:
                # Its values are the probe, which the ranks share. The column is the estimate.
                assert isinstance(outside.basis, Dense)
                small.append(outside.basis.matrix)
        for buffer in buffers.values():
            _sum_in_place(buffer)
        _sum_in_place(joined := torch.cat([tensor.flatten() for tensor in small]))
        for tensor, total in zip(small, joined.split([t.numel() for t in small]), strict=True):
            tensor.copy_(total.view(tensor.shape))

    def all_reduce(self, tensor: Tensor) -> Tensor:
        """The sum of every rank's, in place."""
        if self.world_size > 1:
            _sum_in_place(tensor)
        return tensor

    def broadcast(self, decision: bool, device: torch.device) -> bool:
        """Rank 0's decision, since the ranks' evaluations can differ in the last digit."""
        if self.world_size == 1:
            return decision
        flag = torch.tensor(int(decision), device=device)
        distributed.broadcast(flag, 0)
        return bool(flag)


SINGLE_PROCESS = ProcessGroup()


def _sum_in_place(tensor: Tensor) -> None:
    dense = tensor.contiguous()
    distributed.all_reduce(dense)
    if dense is not tensor:
        tensor.copy_(dense)
