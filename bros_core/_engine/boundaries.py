"""The forward sweep, which keeps only what passes between stages: a value, and its tangents."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bros_core._engine.backward import Optionals, pull
from bros_core._engine.loss import Chain
from bros_core._engine.replay import RandomState
from bros_core._engine.stages import PerBlock, StageRunner


class Query(NamedTuple):
    """Asks for H[directions], sketched by each result's basis and added to its values."""

    directions: PerBlock
    results: PerBlock
    whole: bool = False
    """The directions are full-size, and not in their carriers' coordinates."""


class Boundary(NamedTuple):
    """What enters a stage."""

    value: Any
    tangents: Optionals
    randomness: RandomState


def forward(
    runner: StageRunner, chain: Chain, queries: Sequence[Query], repeat: bool, dropped: int = 0
) -> list[Boundary]:
    """What this many first stages give is let go, and must be made again when it is needed."""
    device = runner.network.device
    boundaries = [Boundary(chain.start, [None] * len(queries), RandomState(device))]
    frozen = True
    for stage in chain.stages[:-1]:
        # First stages in which nothing trains make no graph, and are not visited again.
        with torch.set_grad_enabled(bool(queries) or frozen):
            output = runner.run(stage, boundaries[-1].value, repeat=repeat, twice=bool(queries))
            frozen = frozen and not output.requires_grad
            tangents = _push(runner, output, boundaries[-1], queries) if queries else []
        output = output.detach().requires_grad_(not frozen)
        if 1 < len(boundaries) <= dropped + 1:
            boundaries[-1] = boundaries[-1]._replace(value=None, tangents=[])
        boundaries.append(Boundary(output, tangents, RandomState(device)))
    return boundaries


def _push(
    runner: StageRunner, output: Tensor, boundary: Boundary, queries: Sequence[Query]
) -> Optionals:
    """The output's tangent for each query.

    A backward pass is linear in its cotangent δ, so differentiating it for δ, at any value,
    runs it in reverse: forward. Unlike forward-mode autograd, this shares one evaluation of the
    stage among the queries, and works wherever double backward does.
    """
    delta = torch.zeros_like(output, requires_grad=True)
    runner.aim(None)
    slopes = pull([(output, delta)], stage_inputs(runner, boundary), create_graph=True)
    tangents = []
    for number, query in enumerate(queries):
        runner.aim(None, query.directions)
        roots = zip(slopes, input_tangents(runner, boundary, number, query), strict=True)
        tangents += pull(list(roots), [delta], retain_graph=number + 1 < len(queries))
    return tangents


def stage_inputs(runner: StageRunner, boundary: Boundary) -> Optionals:
    """What a stage is a function of: its input, the tapped blocks' anchor, and the leaves."""
    value = boundary.value
    differentiable = isinstance(value, Tensor) and value.requires_grad
    return [value if differentiable else None, runner.network.anchor, *runner.leaves.values()]


def input_tangents(runner: StageRunner, boundary: Boundary, number: int, query: Query) -> Optionals:
    """The tangents of `stage_inputs`. The anchor's is a formality: each tap holds its own."""
    leaves = leaf_values(runner, query.directions)
    return [boundary.tangents[number], runner.network.anchor.detach(), *leaves]


def leaf_values(runner: StageRunner, blocks: PerBlock) -> Optionals:
    """The leaves' entries."""
    return [block.values if (block := blocks[index]) else None for index in runner.leaves]
