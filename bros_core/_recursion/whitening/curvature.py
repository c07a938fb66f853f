"""The largest curvature that a whitened step meets, which sets that step's size."""

import torch

from bros_core._engine import Query, preserved_buffers, preserved_randomness
from bros_core._recursion.data_parallel import ProcessGroup
from bros_core._recursion.estimate import (
    Estimate,
    Iterate,
    full_space,
    ordinary,
    plain,
    zero_sketches,
)
from bros_core._recursion.whitening.scales import whitened_norm

# The gradient already lies mostly along the sharpest directions, so a few suffice.
_ITERATIONS = 3


def largest_curvature(at: Iterate, group: ProcessGroup) -> float:
    """The largest eigenvalue of PᵀS·H·SP on this batch, by power iteration from the gradient.

    It is larger than that of S·H·S on all the data, and it is the one that makes a step unstable.
    """
    oracle, device = at.oracle, at.oracle.network.device
    with preserved_buffers(oracle.model):
        with preserved_randomness(device):
            group.all_reduce_estimate(start := ordinary(at, repeat=True))
        vector = [block.main.values for block in start.lower]
        del start
        length = whitened_norm(vector, at.scales, 1)
        for _ in range(_ITERATIONS):
            if not length > 0:
                return 0.0
            for block, scale in zip(vector, at.scales, strict=True):
                block.mul_(scale.square() / length)
            product = zero_sketches(oracle, at.projectors)
            with preserved_randomness(device):
                oracle.product(at.projectors, Query(plain(vector), plain(product)))
            vector, nothing = product, torch.zeros((), device=device)
            group.all_reduce_estimate(Estimate(nothing, full_space(vector), [], []))
            length = whitened_norm(vector, at.scales, 1)
    return length
