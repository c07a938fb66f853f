"""Hands over each weight's whole gradient as soon as the backward pass has finished with it.

The receiver may step the weight at once, as LOMO does, so only one segment's gradient is alive. A
weight is finished after the first segment that uses it, so a tied one waits. Micro-batches go back
side by side, a segment at a time, since each must see the weights as they were.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import RandomState, preserved_randomness
from bros_core._engine.hvp.backward_pass import Backward, Evaluation, OnGradient, forward_backward
from bros_core._engine.hvp.forward_pass import Boundary, leave_segment
from bros_core._engine.micro_batches import Loss, MicroBatch, Segment
from bros_core._engine.projection.projectors import IDENTITY, Factored
from bros_core._engine.runner import Network, SegmentRunner

# In bytes. Going a segment at a time would cost a smaller gradient more time than it saves memory.
SMALL_GRADIENT = 2**24


def gradient_bytes(network: Network) -> int:
    return sum(
        block.parameter.numel() * _dtype(block.parameter).itemsize for block in network.blocks
    )


def holds_gradient(network: Network, micro_batches: int, boundary_bytes: int, lean: bool) -> bool:
    """If it takes less room than the micro-batches would keep or, unless `lean`, is small."""
    kept = (micro_batches - 1) * boundary_bytes
    return gradient_bytes(network) <= max(0 if lean else SMALL_GRADIENT, kept)


def in_backward(
    network: Network, loss: Loss, on_gradient: OnGradient, *, repeat: bool, hold: bool
) -> Evaluation:
    """`on_gradient` is called once for each block. With `hold`, that is after the whole pass."""
    runner = SegmentRunner(network, [IDENTITY] * len(network.blocks))
    gradients = _Gradients(network, on_gradient)
    gradients.allocate(set(range(len(network.blocks)) if hold else runner.leaves))
    if hold:
        found = forward_backward(runner, loss, gradients.buffers, repeat=repeat)
    else:
        found = _by_segment(runner, loss, gradients, repeat)
    gradients.hand_over(keep=set())
    return found


def _by_segment(
    runner: SegmentRunner, loss: Loss, gradients: "_Gradients", repeat: bool
) -> Evaluation:
    upper = [torch.zeros_like(tensor) for tensor in runner.network.upper]
    passes = []
    for micro_batch in loss:
        alone = micro_batch if len(loss) == 1 else micro_batch._replace(kept=1)
        passes.append(_Pass(runner, alone, gradients, upper, repeat))
        passes[-1].go_back()
    with preserved_randomness(runner.network.device):
        while left := max(len(each.visits) for each in passes):
            waiting = (visit.used for each in passes for visit in each.visits)
            gradients.hand_over(keep=set(runner.leaves).union(*waiting))
            for each in passes:
                if len(each.visits) == left:
                    each.go_back()
    return Evaluation(torch.stack([each.loss for each in passes]).sum(), upper)


class _Gradients:
    def __init__(self, network: Network, on_gradient: OnGradient) -> None:
        self._blocks, self._on_gradient = network.blocks, on_gradient
        self.buffers: list[Factored | None] = [None] * len(network.blocks)
        self._open = set(range(len(network.blocks)))

    def allocate(self, blocks: set[int]) -> None:
        for index in blocks:
            if self.buffers[index] is None:
                weight = self._blocks[index].parameter.detach()
                zeros = torch.zeros(weight.shape, dtype=_dtype(weight), device=weight.device)
                self.buffers[index] = Factored(IDENTITY, zeros)

    def hand_over(self, keep: set[int]) -> None:
        """Those of all other blocks, from the last to the first. An unused one's is zero."""
        for index in sorted(self._open - keep, reverse=True):
            self.allocate({index})
            buffer, self.buffers[index] = self.buffers[index], None
            assert buffer
            self._on_gradient(index, buffer.values)
        self._open &= keep


def _dtype(weight: Tensor) -> torch.dtype:
    return torch.promote_types(weight.dtype, torch.float32)


class _Visit(NamedTuple):
    """What the forward pass leaves of a segment."""

    segment: Segment
    boundary: Boundary
    output: Tensor | None
    """With its graph, or None if it is to be recomputed."""
    used: set[int]


class _Pass:
    """Takes a micro-batch forward when it is made, and back one segment at a time."""

    def __init__(
        self,
        runner: SegmentRunner,
        micro_batch: MicroBatch,
        gradients: _Gradients,
        upper: list[Tensor],
        repeat: bool,
    ) -> None:
        self._gradients, self._backward = gradients, Backward(runner, gradients.buffers, [], upper)
        self.visits: list[_Visit] = []
        segments, value, frozen = micro_batch.segments, micro_batch.start, True
        for place, segment in enumerate(segments):
            kept = place >= len(segments) - micro_batch.kept
            boundary, runner.used = Boundary(value, [], RandomState(runner.network.device)), set()
            with torch.set_grad_enabled(kept or frozen):
                output = runner.run(segment, value, repeat=repeat)
            frozen = frozen and not output.requires_grad
            boundary = boundary if kept else leave_segment(segment, boundary, output)
            self.visits.append(_Visit(segment, boundary, output if kept else None, runner.used))
            value = output.detach().requires_grad_(not frozen)
        runner.used = set()
        self.loss: Tensor = value.detach()
        self._backward.delta = torch.ones_like(self.loss)
        self._resumes = [each() for each in {segment.suspend for segment in segments} if each]

    def go_back(self) -> None:
        segment, boundary, output, used = self.visits.pop()
        if self._backward.delta is None:
            return
        self._gradients.allocate(used)
        if output is not None:
            self._backward.differentiate(output, boundary)
            return
        for resume in self._resumes:
            resume()
        self._backward.recompute(segment, boundary)
