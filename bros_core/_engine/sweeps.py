"""Gradients and exact Hessian products, one stage at a time.

The forward sweep builds no graph, and keeps only what passes between stages. The backward
sweep recomputes one stage with a graph, differentiates it and drops it. A chain of one
stage is therefore plain backpropagation, or plain double backward.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bros_core._engine.loss import Chain, Loss, Stage
from bros_core._engine.replay import RandomState, preserved_randomness
from bros_core._engine.stages import PerBlock, StageRunner

Optionals = list[Tensor | None]


class Query(NamedTuple):
    """Asks for H[directions], sketched by each result's basis and added to its values."""

    directions: PerBlock
    results: PerBlock


class Evaluation(NamedTuple):
    loss: Tensor
    upper: list[Tensor]
    """A derivative for x: of the loss, or of its slope along the first query (J)."""


class _Boundary(NamedTuple):
    """What enters a stage."""

    value: Any
    tangents: Optionals
    randomness: RandomState


def gradient(
    runner: StageRunner, loss: Loss, sinks: PerBlock, *, scale: float = 1.0, repeat: bool = False
) -> Evaluation:
    """Add `scale` times the loss's sketched gradient to `sinks`. `upper` is scaled too."""
    return _sweep(runner, loss, sinks, [], scale, repeat)


def exact_products(
    runner: StageRunner, loss: Loss, sinks: PerBlock, queries: Sequence[Query]
) -> Evaluation:
    """Add the loss's sketched gradient to `sinks`, and answer the queries."""
    return _sweep(runner, loss, sinks, queries, 1.0, repeat=False)


def _sweep(
    runner: StageRunner,
    loss: Loss,
    sinks: PerBlock,
    queries: Sequence[Query],
    scale: float,
    repeat: bool,
) -> Evaluation:
    upper = [torch.zeros_like(tensor) for tensor in runner.network.upper]
    values = []
    for chain in loss:
        boundaries = _forward(runner, chain, queries, repeat)
        backward = _Backward(runner, sinks, queries, upper)
        values.append(backward.begin(chain.stages[-1], boundaries.pop(), scale, repeat))
        if boundaries:
            with preserved_randomness(runner.network.device):
                while boundaries:
                    backward.recede(chain.stages[len(boundaries) - 1], boundaries.pop())
    return Evaluation(torch.stack(values).sum(), upper)


@torch.no_grad()
def _forward(
    runner: StageRunner, chain: Chain, queries: Sequence[Query], repeat: bool
) -> list[_Boundary]:
    device = runner.network.device
    boundaries = [_Boundary(chain.start, [None] * len(queries), RandomState(device))]
    for stage in chain.stages[:-1]:
        value, tangents, randomness = boundaries[-1]
        output = None if queries else runner.run(stage, value, repeat=repeat)
        pushed: Optionals = []
        products: list[tuple[Tensor, Tensor]] = []
        for query, tangent in zip(queries, tangents, strict=True):
            randomness.restore()
            output, tangent = runner.push(
                stage, value, tangent, query.directions, products, repeat=bool(pushed)
            )
            pushed.append(tangent)
        assert output is not None
        boundaries.append(_Boundary(output.detach().requires_grad_(), pushed, RandomState(device)))
    return boundaries


class _Backward:
    """Walks a chain from its end, carrying the cotangent δ and its tangent for each query."""

    def __init__(
        self, runner: StageRunner, sinks: PerBlock, queries: Sequence[Query], upper: list[Tensor]
    ) -> None:
        self._runner, self._sinks, self._queries, self._upper = runner, sinks, queries, upper
        self._delta: Tensor | None = None
        self._delta_tangents: Optionals = [None] * len(queries)

    @torch.enable_grad()
    def begin(self, stage: Stage, boundary: _Boundary, scale: float, repeat: bool) -> Tensor:
        loss = self._runner.run(stage, boundary.value, repeat=repeat, twice=bool(self._queries))
        self._delta = torch.full_like(loss, scale)
        self._differentiate(loss, boundary)
        return loss.detach()

    @torch.enable_grad()
    def recede(self, stage: Stage, boundary: _Boundary) -> None:
        boundary.randomness.restore()
        output = self._runner.run(
            stage, boundary.value, repeat=True, twice=bool(self._queries), values=False
        )
        self._differentiate(output, boundary)

    def _differentiate(self, output: Tensor, boundary: _Boundary) -> None:
        runner, queries = self._runner, self._queries
        runner.aim(self._sinks)
        input_grad, anchor_grad, *leaf_grads = self._pull(
            [(output, self._delta)],
            boundary.value,
            self._sinks,
            to_upper=not queries,
            create_graph=bool(queries),
        )
        self._delta = None if input_grad is None else input_grad.detach()
        for number, query in enumerate(queries):
            # Together these differentiate <δ̇, output> + <ẋ, δ for the input> + <Ẏ, δ for Y>.
            roots = [
                (output, self._delta_tangents[number]),
                (input_grad, boundary.tangents[number]),
                (anchor_grad, runner.network.anchor.detach()),
            ]
            for index, leaf_grad in zip(runner.leaves, leaf_grads, strict=True):
                if (direction := query.directions[index]) is not None:
                    roots.append((leaf_grad, direction.values))
            runner.aim(query.results, query.directions)
            self._delta_tangents[number] = self._pull(
                roots,
                boundary.value,
                query.results,
                to_upper=number == 0,
                retain_graph=number + 1 < len(queries),
            )[0]

    def _pull(
        self,
        roots: Sequence[tuple[Tensor | None, Tensor | None]],
        value: Any,
        sinks: PerBlock,
        *,
        to_upper: bool,
        create_graph: bool = False,
        retain_graph: bool | None = None,
    ) -> Optionals:
        """One backward pass. Returns the gradients for the input, the anchor and the leaves."""
        network, leaves = self._runner.network, self._runner.leaves
        has_input = isinstance(value, Tensor) and value.requires_grad
        inputs = [value] * has_input + [network.anchor, *leaves.values()]
        upper = network.upper if to_upper else []
        live = [(a, b) for a, b in roots if a is not None and b is not None and a.requires_grad]
        if not live:
            return [None] * (2 + len(leaves))
        grads: Optionals = list(
            torch.autograd.grad(
                [root for root, _ in live],
                [*inputs, *upper],
                [cotangent for _, cotangent in live],
                retain_graph=retain_graph,
                create_graph=create_graph,
                allow_unused=True,
            )
        )
        totals = [sink and sink.values for sink in map(sinks.__getitem__, leaves)]
        totals += self._upper[: len(upper)]
        for total, grad in zip(totals, grads[has_input + 1 :], strict=True):
            if total is not None and grad is not None:
                total.add_(grad.detach())
        return [None] * (not has_input) + grads[: len(inputs)]
