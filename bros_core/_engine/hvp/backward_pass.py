"""Gradients and exact Hessian-vector products, with activation checkpointing.

The forward pass keeps only what passes between segments. The backward pass recomputes one segment
with a graph, differentiates it and drops it. A micro-batch of one segment is therefore plain
backpropagation, or plain double backward. Gradient accumulation is the loop over micro-batches.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import preserved_randomness
from bros_core._engine.hvp.forward_pass import (
    Boundary,
    Query,
    forward,
    input_tangents,
    leaf_values,
    segment_inputs,
)
from bros_core._engine.micro_batches import Loss, MicroBatch, Segment
from bros_core._engine.projection.projectors import Projector
from bros_core._engine.runner import PerBlock, SegmentRunner
from bros_core._engine.vjp import Optionals, Roots, vjp


class Evaluation(NamedTuple):
    loss: Tensor
    upper: list[Tensor]
    """A derivative for x: of the loss, or of its slope along the first query (J)."""


def summed(parts: Iterable[Evaluation]) -> Evaluation:
    """Of a loss, from those of its micro-batches, which it uses up."""
    losses, total = [], list[Tensor]()
    for loss, upper in parts:
        losses.append(loss)
        total = list(map(Tensor.add_, total, upper)) if total else upper
    return Evaluation(torch.stack(losses).sum(), total)


class Shared(NamedTuple):
    """What else a micro-batch gives in the pass that takes the whole gradient."""

    projectors: Sequence[Projector]
    grad_buffers: PerBlock
    """For sketches of the hooked blocks' gradients."""
    queries: Sequence[Query] = ()


OnGradient = Callable[[int, Tensor], None]
"""Takes a block's number and its whole gradient."""
StepInBackward = Callable[[OnGradient | None, Mapping[int, Shared]], Evaluation]
"""Takes ∇g and steps Y. Its first argument sees each block's gradient before that.

The second is by the micro-batches' places.
"""


def forward_backward(
    runner: SegmentRunner,
    loss: Loss,
    grad_buffers: PerBlock,
    queries: Sequence[Query] = (),
    *,
    scale: float = 1.0,
    repeat: bool = False,
    whole_buffers: PerBlock | None = None,
) -> Evaluation:
    """Add `scale` times the loss's sketched gradient to the buffers, and answer the queries."""
    upper = [torch.zeros_like(tensor) for tensor in runner.network.upper]
    values = []
    for place, micro_batch in enumerate(loss):
        prefix, asked = None, [query for query in queries if query.covers(place)]
        if micro_batch.fixed:
            first, rest = micro_batch.split()
            prefix = _FixedSegments(runner, first, repeat)
            micro_batch = rest._replace(start=prefix.output)
        micro_batch = micro_batch if asked else micro_batch.merged(micro_batch.kept)
        lean = len(asked) > 1 and runner.network.low_memory
        dropped = len(micro_batch.segments) // 4 if lean else 0
        boundaries = forward(runner, micro_batch, asked, repeat, dropped)
        backward = Backward(runner, grad_buffers, asked, upper, whole_buffers)
        values.append(backward.begin(micro_batch.segments[-1], boundaries.pop(), scale, repeat))
        backward.finish(micro_batch, boundaries)
        if prefix:
            prefix.backward(backward.cotangent, upper)
    return Evaluation(torch.stack(values).sum(), upper)


class _FixedSegments:
    """No tangent of Y enters these segments, so one ordinary backward pass serves."""

    def __init__(self, runner: SegmentRunner, micro_batch: MicroBatch, repeat: bool) -> None:
        self._runner, self._micro_batch = runner, micro_batch.merged(micro_batch.kept)
        self._boundaries = forward(runner, self._micro_batch, [], repeat)
        wanted = bool(runner.network.upper)
        with torch.set_grad_enabled(wanted):
            last = self._micro_batch.segments[-1]
            self._attached = runner.run(last, self._boundaries[-1].value, repeat=repeat)
        self.output = self._attached.detach().requires_grad_(wanted)

    def backward(self, cotangent: Tensor | None, upper: list[Tensor]) -> None:
        """Add the gradient for x, given that for `output`."""
        if cotangent is not None:
            nowhere = [None] * len(self._runner.network.blocks)
            backward = Backward(self._runner, nowhere, [], upper)
            backward.delta = cotangent
            backward.differentiate(self._attached, self._boundaries.pop())
            backward.finish(self._micro_batch, self._boundaries)


class Backward:
    """Walks a micro-batch from its end, carrying the cotangent δ and its tangent for each query."""

    def __init__(
        self,
        runner: SegmentRunner,
        grad_buffers: PerBlock,
        queries: Sequence[Query],
        upper: list[Tensor],
        whole_buffers: PerBlock | None = None,
    ) -> None:
        self._runner, self._queries, self._upper = runner, queries, upper
        self._grad_buffers, self._whole_buffers = grad_buffers, whole_buffers
        self.delta: Tensor | None = None
        self._delta_tangents: Optionals = [None] * len(queries)

    @property
    def cotangent(self) -> Tensor | None:
        """What earlier segments need for x's derivative: δ, or its tangent for the first query."""
        return self._delta_tangents[0] if self._queries else self.delta

    @property
    def has_ended(self) -> bool:
        """Nothing flows to the earlier segments."""
        return all(each is None for each in (self.delta, *self._delta_tangents))

    @torch.enable_grad()
    def begin(self, segment: Segment, boundary: Boundary, scale: float, repeat: bool) -> Tensor:
        loss = self._runner.run(segment, boundary.value, repeat=repeat, twice=bool(self._queries))
        self.delta = torch.full_like(loss, scale)
        self.differentiate(loss, boundary)
        return loss.detach()

    def finish(self, micro_batch: MicroBatch, boundaries: list[Boundary]) -> None:
        """Go back through the segments that `boundaries` enter, and use these up."""
        if boundaries:
            with preserved_randomness(self._runner.network.device):
                while boundaries and not self.has_ended:
                    if len(boundaries) > 1 and boundaries[-1].value is None:
                        boundaries[0].randomness.restore()
                        first = micro_batch._replace(
                            segments=micro_batch.segments[: len(boundaries)]
                        )
                        boundaries = forward(self._runner, first, self._queries, repeat=True)
                    self.recompute(micro_batch.segments[len(boundaries) - 1], boundaries.pop())

    @torch.enable_grad()
    def recompute(self, segment: Segment, boundary: Boundary) -> None:
        boundary.randomness.restore()
        output = self._runner.run(
            segment, boundary.value, repeat=True, twice=bool(self._queries), values=False
        )
        if boundary.output_checksum is not None:
            self._runner.network.mismatch.compare(output, boundary.output_checksum)
        self.differentiate(output, boundary)

    @torch.enable_grad()
    def differentiate(self, output: Tensor, boundary: Boundary) -> None:
        runner, queries = self._runner, self._queries
        runner.prepare_backward(self._grad_buffers, whole_buffers=self._whole_buffers)
        slopes = self._accumulate(
            [(output, self.delta)],
            boundary,
            self._whole_buffers or self._grad_buffers,
            to_upper=not queries,
            create_graph=bool(queries),
        )
        self.delta = None if slopes[0] is None else slopes[0].detach()
        for number, query in enumerate(queries):
            # The gradient of <δ's tangent, output> + <slopes, tangents> is the slopes' tangent.
            roots = zip(slopes, input_tangents(runner, boundary, number, query), strict=True)
            runner.prepare_backward(query.results, query.directions)
            self._delta_tangents[number] = self._accumulate(
                [(output, self._delta_tangents[number]), *roots],
                boundary,
                query.results,
                to_upper=number == 0,
                retain_graph=number + 1 < len(queries),
            )[0]

    def _accumulate(
        self,
        roots: Roots,
        boundary: Boundary,
        grad_buffers: PerBlock,
        *,
        to_upper: bool,
        **graph: bool,
    ) -> Optionals:
        """One backward pass, added to the buffers. Returns the gradients for `segment_inputs`."""
        inputs, totals = (
            segment_inputs(self._runner, boundary),
            leaf_values(self._runner, grad_buffers),
        )
        upper = self._runner.network.upper if to_upper else []
        grads = vjp(roots, [*inputs, *upper], **graph)
        for total, grad in zip(totals + self._upper[: len(upper)], grads[2:], strict=True):
            if total is not None and grad is not None:
                total.add_(grad.detach())
        return grads[: len(inputs)]
