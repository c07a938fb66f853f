"""Sketch only the Hessian product's output: P Pᵀ H[Z], which is unbiased with no probe.

Z is stored whole, so it can be the tangent at no extra memory, and J[Z] is exact. With
P = I this is MA-SOBA (Chen, Xiao and Balasubramanian). The BROS paper's convergence theorem
does not cover it otherwise.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from bros_core._engine.oracle import Oracle
from bros_core._engine.projectors import IDENTITY, Projector
from bros_core._engine.sweeps import Query
from bros_core._solvers.estimate import Direction, Estimate, lifted, plain, zero_sketches


def estimate(
    oracle: Oracle,
    projectors: Sequence[Projector],
    auxiliary: Sequence[Tensor],
    generator: torch.Generator,
) -> Estimate:
    gradients = lifted(projectors, zero_sketches(oracle, projectors))
    residuals = lifted(projectors, zero_sketches(oracle, projectors))
    whole = [IDENTITY] * len(projectors)
    loss, mixed = oracle.lower(whole, gradients, [Query(plain(auxiliary), residuals)])
    direct = oracle.subtract_upper(projectors, plain([block.values for block in residuals]))
    return Estimate(
        loss,
        lower=[Direction(block) for block in gradients],
        auxiliary=[Direction(block) for block in residuals],
        upper=[a - b for a, b in zip(direct, mixed, strict=True)],
    )
