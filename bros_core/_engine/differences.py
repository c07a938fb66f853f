"""Hessian products as differences of gradients, which need only first-order passes."""

from collections.abc import Sequence

import torch

from bros_core._engine.loss import Loss
from bros_core._engine.norms import total_norm
from bros_core._engine.replay import RandomState, preserved_randomness
from bros_core._engine.stages import PerBlock, StageRunner
from bros_core._engine.sweeps import Evaluation, Query, sweep

# The distance moved, relative to ‖Y‖. Rounding dominates the error below it, and curvature above.
STEP = {torch.float64: 1e-8, torch.float32: 5e-5, torch.bfloat16: 5e-3, torch.float16: 2e-3}


def by_differences(
    here: StageRunner, loss: Loss, sinks: PerBlock, queries: Sequence[Query]
) -> Evaluation:
    """As `sweep`, by (∇g(Y + εD) - ∇g(Y))/ε. Sinks start at zero, with no basis."""
    network, carriers = here.network, here.carriers
    randomness = RandomState(network.device)
    base = sweep(here, loss, sinks)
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
            runner = StageRunner(network, carriers, query.directions, epsilon, whole=query.whole)
            moved = sweep(runner, loss, query.results, repeat=True)
        for sink, result in zip(sinks, query.results, strict=True):
            if sink and result:
                result.values.sub_(result.basis.project(sink.values)).div_(epsilon)
        if number == 0:
            mixed = [(a - b) / epsilon for a, b in zip(moved.upper, base.upper, strict=True)]
    return Evaluation(base.loss, mixed)
