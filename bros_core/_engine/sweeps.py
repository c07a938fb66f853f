"""Gradients and exact Hessian products, one stage at a time.

The forward sweep keeps only what passes between stages. The backward
sweep recomputes one stage with a graph, differentiates it and drops it. A chain of one
stage is therefore plain backpropagation, or plain double backward.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from bros_core._engine.backward import Optionals, Roots, pull
from bros_core._engine.boundaries import (
    Boundary,
    Query,
    forward,
    input_tangents,
    leaf_values,
    stage_inputs,
)
from bros_core._engine.loss import Chain, Loss, Stage
from bros_core._engine.replay import preserved_randomness
from bros_core._engine.stages import PerBlock, StageRunner


class Evaluation(NamedTuple):
    loss: Tensor
    upper: list[Tensor]
    """A derivative for x: of the loss, or of its slope along the first query (J)."""


def sweep(
    runner: StageRunner,
    loss: Loss,
    sinks: PerBlock,
    queries: Sequence[Query] = (),
    *,
    scale: float = 1.0,
    repeat: bool = False,
) -> Evaluation:
    """Add `scale` times the loss's sketched gradient to `sinks`, and answer the queries exactly."""
    upper = [torch.zeros_like(tensor) for tensor in runner.network.upper]
    values = []
    for chain in loss:
        prefix = None
        if chain.fixed:
            first, rest = chain.split()
            prefix = _Prefix(runner, first, repeat)
            chain = rest._replace(start=prefix.output)
        chain = chain if queries else chain.merged(chain.kept)
        dropped = len(chain.stages) // 4 if len(queries) > 1 and runner.network.frugal else 0
        boundaries = forward(runner, chain, queries, repeat, dropped)
        backward = _Backward(runner, sinks, queries, upper)
        values.append(backward.begin(chain.stages[-1], boundaries.pop(), scale, repeat))
        backward.finish(chain, boundaries)
        if prefix:
            prefix.pull(backward.cotangent, upper)
    return Evaluation(torch.stack(values).sum(), upper)


class _Prefix:
    """A chain's fixed stages. No tangent of Y enters them, so one ordinary backward pass serves."""

    def __init__(self, runner: StageRunner, chain: Chain, repeat: bool) -> None:
        self._runner, self._chain = runner, chain.merged(chain.kept)
        self._boundaries = forward(runner, self._chain, [], repeat)
        wanted = bool(runner.network.upper)
        with torch.set_grad_enabled(wanted):
            last = self._chain.stages[-1]
            self._attached = runner.run(last, self._boundaries[-1].value, repeat=repeat)
        self.output = self._attached.detach().requires_grad_(wanted)

    def pull(self, cotangent: Tensor | None, upper: list[Tensor]) -> None:
        """Add the gradient for x, given that for `output`."""
        if cotangent is not None:
            nowhere = [None] * len(self._runner.network.blocks)
            backward = _Backward(self._runner, nowhere, [], upper)
            backward.delta = cotangent
            backward.differentiate(self._attached, self._boundaries.pop())
            backward.finish(self._chain, self._boundaries)


class _Backward:
    """Walks a chain from its end, carrying the cotangent δ and its tangent for each query."""

    def __init__(
        self, runner: StageRunner, sinks: PerBlock, queries: Sequence[Query], upper: list[Tensor]
    ) -> None:
        self._runner, self._sinks, self._queries, self._upper = runner, sinks, queries, upper
        self.delta: Tensor | None = None
        self._delta_tangents: Optionals = [None] * len(queries)

    @property
    def cotangent(self) -> Tensor | None:
        """What earlier stages need for x's derivative: δ, or its tangent for the first query."""
        return self._delta_tangents[0] if self._queries else self.delta

    @torch.enable_grad()
    def begin(self, stage: Stage, boundary: Boundary, scale: float, repeat: bool) -> Tensor:
        loss = self._runner.run(stage, boundary.value, repeat=repeat, twice=bool(self._queries))
        self.delta = torch.full_like(loss, scale)
        self.differentiate(loss, boundary)
        return loss.detach()

    def finish(self, chain: Chain, boundaries: list[Boundary]) -> None:
        """Go back through the stages that `boundaries` enter, and use these up."""
        if boundaries:
            with preserved_randomness(self._runner.network.device):
                while boundaries and any(
                    d is not None for d in (self.delta, *self._delta_tangents)
                ):
                    if len(boundaries) > 1 and boundaries[-1].value is None:
                        boundaries[0].randomness.restore()
                        first = chain._replace(stages=chain.stages[: len(boundaries)])
                        boundaries = forward(self._runner, first, self._queries, repeat=True)
                    self._recede(chain.stages[len(boundaries) - 1], boundaries.pop())

    @torch.enable_grad()
    def _recede(self, stage: Stage, boundary: Boundary) -> None:
        boundary.randomness.restore()
        output = self._runner.run(
            stage, boundary.value, repeat=True, twice=bool(self._queries), values=False
        )
        self.differentiate(output, boundary)

    def differentiate(self, output: Tensor, boundary: Boundary) -> None:
        runner, queries = self._runner, self._queries
        runner.aim(self._sinks)
        slopes = self._accumulate(
            [(output, self.delta)],
            boundary,
            self._sinks,
            to_upper=not queries,
            create_graph=bool(queries),
        )
        self.delta = None if slopes[0] is None else slopes[0].detach()
        for number, query in enumerate(queries):
            # The gradient of <δ's tangent, output> + <slopes, tangents> is the slopes' tangent.
            roots = zip(slopes, input_tangents(runner, boundary, number, query), strict=True)
            runner.aim(query.results, query.directions)
            self._delta_tangents[number] = self._accumulate(
                [(output, self._delta_tangents[number]), *roots],
                boundary,
                query.results,
                to_upper=number == 0,
                retain_graph=number + 1 < len(queries),
            )[0]

    def _accumulate(
        self, roots: Roots, boundary: Boundary, sinks: PerBlock, *, to_upper: bool, **graph: bool
    ) -> Optionals:
        """One backward pass, added to the sinks. Returns the gradients for `stage_inputs`."""
        inputs, totals = stage_inputs(self._runner, boundary), leaf_values(self._runner, sinks)
        upper = self._runner.network.upper if to_upper else []
        grads = pull(roots, [*inputs, *upper], **graph)
        for total, grad in zip(totals + self._upper[: len(upper)], grads[2:], strict=True):
            if total is not None and grad is not None:
                total.add_(grad.detach())
        return grads[: len(inputs)]
