"""Sketch only the Hessian-vector product's output: P Pᵀ H[Z], which is unbiased with no probe.

Z is stored whole, so it can be the tangent at no extra memory, and J[Z] is exact. With
P = I this is MA-SOBA (Chen, Xiao and Balasubramanian). The BROS paper's convergence theorem
does not cover it otherwise.
"""

from bros_core._engine import Query
from bros_core._recursion import (
    Direction,
    Estimate,
    Iterate,
    gradient_buffers,
    lifted,
    plain,
    zero_sketches,
)


def estimate(at: Iterate) -> Estimate:
    oracle, projectors, auxiliary, *_ = at
    gradients, lower = gradient_buffers(at)
    residuals = zero_sketches(oracle, projectors, at.lean)
    query = Query(plain(auxiliary), plain(residuals), whole=True)
    loss, mixed = oracle.lower(projectors, gradients, [query])
    direct = oracle.subtract_upper(projectors, plain(residuals))
    return Estimate(
        loss,
        lower,
        auxiliary=[Direction(block) for block in lifted(projectors, residuals)],
        upper=[a - b for a, b in zip(direct, mixed, strict=True)],
    )
