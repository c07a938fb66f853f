"""Hessian products as differences of gradients, which need only first-order passes."""

from collections.abc import Sequence

import torch

from bros_core._engine.loss import Loss
from bros_core._engine.norms import total_norm
from bros_core._engine.projectors import Projector
from bros_core._engine.replay import RandomState, preserved_randomness
from bros_core._engine.stages import Network, PerBlock, StageRunner
from bros_core._engine.sweeps import Evaluation, Query, gradient

STEP = {torch.float64: 1e-8, torch.float32: 1e-4, torch.bfloat16: 1e-2}


def finite_difference_products(
    network: Network,
    carriers: Sequence[Projector],
    loss: Loss,
    sinks: PerBlock,
    queries: Sequence[Query],
) -> Evaluation:
    """As `exact_products`, by (∇g(Y + εD) - ∇g(Y))/ε. All sinks must start at zero."""
    randomness = RandomState(network.device)
    base = gradient(StageRunner(network, carriers), loss, sinks)
    weights = [block.parameter for block in network.blocks]
    dtype = torch.bfloat16 if network.bf16 else weights[0].dtype
    distance = STEP[dtype] * (1 + total_norm(weights))
    mixed = [torch.zeros_like(tensor) for tensor in base.upper]
    for number, query in enumerate(queries):
        length = total_norm(direction.values for direction in query.directions if direction)
        if length == 0:
            continue
        epsilon = distance / length
        with preserved_randomness(network.device):
            randomness.restore()
            runner = StageRunner(network, carriers, query.directions, epsilon)
            moved = gradient(runner, loss, query.results, repeat=True)
        for sink, result in zip(sinks, query.results, strict=True):
            if sink and result:
                same = result.basis is sink.basis
                unmoved = sink.values if same else result.basis.project(sink.values)
                result.values.sub_(unmoved).div_(epsilon)
        if number == 0:
            mixed = [(a - b) / epsilon for a, b in zip(moved.upper, base.upper, strict=True)]
    return Evaluation(base.loss, mixed)
