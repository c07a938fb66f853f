"""Gradients and exact Hessian products, one stage at a time.

The forward sweep keeps only what passes between stages. The backward
sweep recomputes one stage with a graph, differentiates it and drops it. A chain of one
stage is therefore plain backpropagation, or plain double backward.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bros_core._engine.backward import Optionals, Roots, pull
from bros_core._engine.loss import Chain, Loss, Stage
from bros_core._engine.replay import RandomState, preserved_randomness
from bros_core._engine.stages import PerBlock, StageRunner


class Query(NamedTuple):
    """Asks for H[directions], sketched by each result's basis and added to its values."""

    directions: PerBlock
    results: PerBlock
    whole: bool = False
    """The directions are full-size, and not in their carriers' coordinates."""


class Evaluation(NamedTuple):
    loss: Tensor
    upper: list[Tensor]
    """A derivative for x: of the loss, or of its slope along the first query (J)."""


class _Boundary(NamedTuple):
    """What enters a stage."""

    value: Any
    tangents: Optionals
    randomness: RandomState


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
        boundaries = _forward(runner, chain, queries, repeat)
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
        self._boundaries = _forward(runner, self._chain, [], repeat)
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


def _forward(
    runner: StageRunner, chain: Chain, queries: Sequence[Query], repeat: bool
) -> list[_Boundary]:
    device = runner.network.device
    boundaries = [_Boundary(chain.start, [None] * len(queries), RandomState(device))]
    frozen = True
    for stage in chain.stages[:-1]:
        # First stages in which nothing trains make no graph, and are not visited again.
        with torch.set_grad_enabled(bool(queries) or frozen):
            output = runner.run(stage, boundaries[-1].value, repeat=repeat, twice=bool(queries))
            frozen = frozen and not output.requires_grad
            tangents = _push(runner, output, boundaries[-1], queries) if queries else []
        output = output.detach().requires_grad_(not frozen)
        boundaries.append(_Boundary(output, tangents, RandomState(device)))
    return boundaries


def _push(
    runner: StageRunner, output: Tensor, boundary: _Boundary, queries: Sequence[Query]
) -> Optionals:
    """The output's tangent for each query.

    A backward pass is linear in its cotangent δ, so differentiating it for δ, at any value,
    runs it in reverse: forward. Unlike forward-mode autograd, this shares one evaluation of the
    stage among the queries, and works wherever double backward does.
    """
    delta = torch.zeros_like(output, requires_grad=True)
    runner.aim(None)
    slopes = pull([(output, delta)], _inputs(runner, boundary), create_graph=True)
    tangents = []
    for number, query in enumerate(queries):
        runner.aim(None, query.directions)
        roots = zip(slopes, _tangents(runner, boundary, number, query), strict=True)
        tangents += pull(list(roots), [delta], retain_graph=number + 1 < len(queries))
    return tangents


def _inputs(runner: StageRunner, boundary: _Boundary) -> Optionals:
    """What a stage is a function of: its input, the tapped blocks' anchor, and the leaves."""
    value = boundary.value
    differentiable = isinstance(value, Tensor) and value.requires_grad
    return [value if differentiable else None, runner.network.anchor, *runner.leaves.values()]


def _tangents(runner: StageRunner, boundary: _Boundary, number: int, query: Query) -> Optionals:
    """The tangents of `_inputs`. The anchor's is a formality: each tap holds its own."""
    leaves = _values(runner, query.directions)
    return [boundary.tangents[number], runner.network.anchor.detach(), *leaves]


def _values(runner: StageRunner, blocks: PerBlock) -> Optionals:
    """The leaves' entries."""
    return [block.values if (block := blocks[index]) else None for index in runner.leaves]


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
    def begin(self, stage: Stage, boundary: _Boundary, scale: float, repeat: bool) -> Tensor:
        loss = self._runner.run(stage, boundary.value, repeat=repeat, twice=bool(self._queries))
        self.delta = torch.full_like(loss, scale)
        self.differentiate(loss, boundary)
        return loss.detach()

    def finish(self, chain: Chain, boundaries: list[_Boundary]) -> None:
        """Go back through the stages that `boundaries` enter, and use these up."""
        if boundaries:
            with preserved_randomness(self._runner.network.device):
                while boundaries and any(
                    d is not None for d in (self.delta, *self._delta_tangents)
                ):
                    self._recede(chain.stages[len(boundaries) - 1], boundaries.pop())

    @torch.enable_grad()
    def _recede(self, stage: Stage, boundary: _Boundary) -> None:
        boundary.randomness.restore()
        output = self._runner.run(
            stage, boundary.value, repeat=True, twice=bool(self._queries), values=False
        )
        self.differentiate(output, boundary)

    def differentiate(self, output: Tensor, boundary: _Boundary) -> None:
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
            roots = zip(slopes, _tangents(runner, boundary, number, query), strict=True)
            runner.aim(query.results, query.directions)
            self._delta_tangents[number] = self._accumulate(
                [(output, self._delta_tangents[number]), *roots],
                boundary,
                query.results,
                to_upper=number == 0,
                retain_graph=number + 1 < len(queries),
            )[0]

    def _accumulate(
        self, roots: Roots, boundary: _Boundary, sinks: PerBlock, *, to_upper: bool, **graph: bool
    ) -> Optionals:
        """One backward pass, added to the sinks. Returns the gradients for `_inputs`."""
        inputs, totals = _inputs(self._runner, boundary), _values(self._runner, sinks)
        upper = self._runner.network.upper if to_upper else []
        grads = pull(roots, [*inputs, *upper], **graph)
        for total, grad in zip(totals + self._upper[: len(upper)], grads[2:], strict=True):
            if total is not None and grad is not None:
                total.add_(grad.detach())
        return grads[: len(inputs)]
