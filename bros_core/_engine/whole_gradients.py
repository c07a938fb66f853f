"""Hands over each weight's whole gradient as soon as the backward pass has finished with it.

The receiver may step the weight at once, as LOMO does, so only one segment's gradient is alive. A
weight is finished after the first segment that uses it, so a tied one waits. Micro-batches go back
side by side, a segment at a time, since each must see the weights as they were.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import RandomState, preserved_randomness
from bros_core._engine.hvp.backward_pass import (
    Backward,
    Evaluation,
    OnGradient,
    Shared,
    forward_backward,
    summed,
)
from bros_core._engine.hvp.forward_pass import Boundary, jvp, leave_segment
from bros_core._engine.micro_batches import Loss, MicroBatch, Segment
from bros_core._engine.projection.projectors import IDENTITY, Factored
from bros_core._engine.runner import Network, SegmentRunner
from bros_core._engine.vjp import Optionals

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
    network: Network,
    loss: Loss,
    on_gradient: OnGradient,
    shared: Mapping[int, Shared],
    *,
    repeat: bool,
    hold: bool,
) -> Evaluation:
    """`on_gradient` is called once for each block. With `hold`, that is after the whole pass."""
    count = len(network.blocks)
    alone = Shared([IDENTITY] * count, [None] * count)
    plain = SegmentRunner(network, alone.projectors, keeps_inputs=True)

    def runner(own: Shared) -> SegmentRunner:
        return plain if own is alone else SegmentRunner(network, own.projectors, keeps_inputs=True)

    extras = [shared.get(place, alone) for place in range(len(loss))]
    work = [(runner(own), micro_batch, own) for micro_batch, own in zip(loss, extras, strict=True)]
    gradients = _Gradients(network, on_gradient)
    gradients.allocate(set(range(count) if hold else plain.leaves))
    found = (_in_turn if hold else _by_segment)(work, gradients, repeat)
    gradients.hand_over(keep=set())
    return found


_Work = Sequence[tuple[SegmentRunner, MicroBatch, Shared]]


def _in_turn(work: _Work, gradients: "_Gradients", repeat: bool) -> Evaluation:
    take = partial(forward_backward, repeat=repeat, whole_buffers=gradients.buffers)
    return summed(take(runner, [part], own.grad_buffers, own.queries) for runner, part, own in work)


def _by_segment(work: _Work, gradients: "_Gradients", repeat: bool) -> Evaluation:
    network, leaves = work[0][0].network, set(work[0][0].leaves)
    upper = [torch.zeros_like(tensor) for tensor in network.upper]
    passes = []
    for runner, micro_batch, shared in work:
        # Together they keep as many segments as one would alone.
        kept = 1 if shared.queries else max(1, micro_batch.kept // len(work))
        own = micro_batch._replace(kept=kept)
        passes.append(_Pass(runner, own, shared, gradients, upper, repeat))
        passes[-1].go_back()
    with preserved_randomness(network.device):
        while left := max(len(each.visits) for each in passes):
            waiting = (visit.used for each in passes for visit in each.visits)
            gradients.hand_over(keep=leaves.union(*waiting))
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
        shared: Shared,
        gradients: _Gradients,
        upper: list[Tensor],
        repeat: bool,
    ) -> None:
        self._gradients, queries = gradients, shared.queries
        self._backward = Backward(runner, shared.grad_buffers, queries, upper, gradients.buffers)
        tangents: Optionals = [None] * len(queries)
        self.visits: list[_Visit] = []
        segments, value, frozen = micro_batch.segments, micro_batch.start, True
        for place, segment in enumerate(segments):
            kept = place >= len(segments) - micro_batch.kept
            boundary = Boundary(value, tangents, RandomState(runner.network.device))
            runner.used = set()
            with torch.set_grad_enabled(kept or frozen or bool(queries)):
                output = runner.run(segment, value, repeat=repeat, twice=bool(queries))
                if queries and not kept:
                    tangents = jvp(runner, output, boundary, queries)
            frozen = frozen and not output.requires_grad
            boundary = boundary if kept else leave_segment(segment, boundary, output)
            self.visits.append(_Visit(segment, boundary, output if kept else None, runner.used))
            value = output.detach().requires_grad_(not frozen)
            del output
        runner.used = set()
        self.loss: Tensor = value.detach()
        self._backward.delta = torch.ones_like(self.loss)
        self._resumes = [each() for each in {segment.suspend for segment in segments} if each]

    def go_back(self) -> None:
        segment, boundary, output, used = self.visits.pop()
        if self._backward.has_ended:
            return
        self._gradients.allocate(used)
        if output is not None:
            self._backward.differentiate(output, boundary)
            return
        for resume in self._resumes:
            resume()
        self._backward.recompute(segment, boundary)
