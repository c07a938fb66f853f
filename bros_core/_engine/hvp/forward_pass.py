"""The forward pass, which keeps only what passes between segments: a value, and its tangents."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bros_core._engine.checkpointing.mismatch import checksum
from bros_core._engine.checkpointing.replay import RandomState
from bros_core._engine.micro_batches import MicroBatch, Segment
from bros_core._engine.norms import total_norm
from bros_core._engine.runner import PerBlock, SegmentRunner
from bros_core._engine.vjp import Optionals, vjp


class Query(NamedTuple):
    """Asks for a Hessian-vector product, H[directions], to be sketched and added to `results`."""

    directions: PerBlock
    results: PerBlock
    whole: bool = False
    """The directions are full-size, and not in their projectors' coordinates."""
    part: tuple[int, ...] | None = None
    """The places of the micro-batches that it is asked of, if not all. Never for a first query."""

    def covers(self, place: int) -> bool:
        return self.part is None or place in self.part

    def length(self) -> float:
        return total_norm(direction.values for direction in self.directions if direction)


class Boundary(NamedTuple):
    """What enters a segment."""

    value: Any
    tangents: Optionals
    randomness: RandomState
    output_checksum: Tensor | None = None
    """Of what the segment made of it, if its recomputation is to be checked."""


def forward(
    runner: SegmentRunner,
    micro_batch: MicroBatch,
    queries: Sequence[Query],
    repeat: bool,
    dropped: int = 0,
) -> list[Boundary]:
    """What this many first segments give is let go, and must be made again when it is needed."""
    device = runner.network.device
    boundaries = [Boundary(micro_batch.start, [None] * len(queries), RandomState(device))]
    frozen = True
    for segment in micro_batch.segments[:-1]:
        # First segments in which nothing trains make no graph, and are not visited again.
        with torch.set_grad_enabled(bool(queries) or frozen):
            output = runner.run(segment, boundaries[-1].value, repeat=repeat, twice=bool(queries))
            frozen = frozen and not output.requires_grad
            tangents = jvp(runner, output, boundaries[-1], queries) if queries else []
        output = output.detach().requires_grad_(not frozen)
        boundaries[-1] = leave_segment(segment, boundaries[-1], output)
        if 1 < len(boundaries) <= dropped + 1:
            boundaries[-1] = boundaries[-1]._replace(value=None, tangents=[])
        boundaries.append(Boundary(output, tangents, RandomState(device)))
    return boundaries


def leave_segment(segment: Segment, boundary: Boundary, output: Tensor) -> Boundary:
    """With what its recomputation will be checked against."""
    return boundary._replace(output_checksum=checksum(output)) if segment.foreign else boundary


def jvp(
    runner: SegmentRunner, output: Tensor, boundary: Boundary, queries: Sequence[Query]
) -> Optionals:
    """The output's tangent for each query.

    A backward pass is linear in its cotangent δ, so differentiating it for δ, at any value,
    runs it in reverse: forward. Unlike forward-mode autograd, this shares one evaluation of the
    segment among the queries, and works wherever double backward does.
    """
    delta = torch.zeros_like(output, requires_grad=True)
    runner.prepare_backward(None)
    slopes = vjp([(output, delta)], segment_inputs(runner, boundary), create_graph=True)
    tangents = []
    for number, query in enumerate(queries):
        runner.prepare_backward(None, query.directions)
        roots = zip(slopes, input_tangents(runner, boundary, number, query), strict=True)
        tangents += vjp(list(roots), [delta], retain_graph=number + 1 < len(queries))
    return tangents


def segment_inputs(runner: SegmentRunner, boundary: Boundary) -> Optionals:
    """What a segment is a function of: its input, the hooked blocks' anchor, and the leaves."""
    value = boundary.value
    differentiable = isinstance(value, Tensor) and value.requires_grad
    return [value if differentiable else None, runner.network.anchor, *runner.leaves.values()]


def input_tangents(
    runner: SegmentRunner, boundary: Boundary, number: int, query: Query
) -> Optionals:
    """The tangents of `segment_inputs`. The anchor's is a formality: each hook holds its own."""
    leaves = leaf_values(runner, query.directions)
    return [boundary.tangents[number], runner.network.anchor.detach(), *leaves]


def leaf_values(runner: SegmentRunner, blocks: PerBlock) -> Optionals:
    """The leaves' entries."""
    return [block.values if (block := blocks[index]) else None for index in runner.leaves]
