"""BROS: Zhang, Kong, Zhang and Yuan, Algorithm 1, with two Hessian queries at any depth.

The paper scales a block's own Hessian term by k = c1 + c3 and the other blocks' by 1, with
a masked query for each block. Here block l is scaled on the way in and out by
w_l = 1 ± sqrt(k_l - 1). As E[w_l²] = k_l and E[w_l w_t] = 1, one query has the same mean.

The probes' query only feeds a correction that is linear in H. So it stays unbiased on a random
part of the batch, scaled up.

With whitening it is the same estimator on S·H·S and U = Z/S. S commutes with P, so in terms of Z
only the probe changes. Scaling just the finished estimate would be unbiased too, but it pours the
noise of the sharp directions into the flat ones, and Z blows up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from math import sqrt

import torch
from torch import Tensor

from bros_core._engine import IDENTITY, Dense, Factored, Query, Reversed, fill_signs, upcast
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
    oracle, projectors, auxiliary, generator, defer_gradient, *_ = at
    probes, tangents = [], []
    for p, z, scale in zip_longest(projectors, auxiliary, at.scales):
        # Where memory counts most, PᵀZ is not held. Its products then take Z at full size.
        sketch = None if defer_gradient or z.dtype == torch.bfloat16 else p.project(z)
        probe = BiProbe.draw(p, z, sketch, generator, scale) if isinstance(p, Dense) else None
        probes.append(probe)
        if probe and sketch is not None:
            tangents.append(Factored(IDENTITY, sketch.mul_(probe.weight)))
        else:
            tangents.append(Factored(Reversed(p, probe.weight) if probe else IDENTITY, z))
    gradients, lower = gradient_buffers(at)
    residuals = zero_sketches(oracle, projectors, at.lean)
    queries = [Query(tangents, plain(residuals))]
    if any(probes) and (part := _part(len(oracle.lower_loss), at.probe_share, generator)) != ():
        directions = [p.direction if p else None for p in probes]
        queries.append(Query(directions, [p.result if p else None for p in probes], part=part))

    loss, mixed = oracle.lower(projectors, gradients, queries)
    del sketch, tangents, queries
    _scale(residuals, probes, at.probe_share)
    direct = oracle.subtract_upper(projectors, plain(residuals))

    return Estimate(
        loss,
        lower,
        auxiliary=[
            probe.corrected(block.values, z) if probe else Direction(block)
            for probe, block, z in zip(
                probes, lifted(projectors, residuals), auxiliary, strict=True
            )
        ],
        upper=[a - b for a, b in zip(direct, mixed, strict=True)],
    )


def coefficients(m: int, r: int) -> tuple[float, float, float]:
    """c1, c2 and c3 of the paper's corrected estimator."""
    shared = m * r + m - 2
    return (
        r * (m - 1) * (m + 2) / (m * shared),
        (m - r) / shared,
        r * (m - 1) * (m - r) / (m * (r - 1) * shared),
    )


@dataclass(frozen=True)
class BiProbe:
    """One block's probe M = H~[ξuᵀ], of which only Mᵀξ and MᵀPᵀZu are ever needed."""

    projector: Dense
    weight: Tensor
    """w."""
    xi: Tensor
    u: Tensor
    """As it enters the Hessian."""
    dual: Tensor
    """As it reads the result. With whitening these are S·u and u/S, and otherwise both u."""
    result: Factored

    @classmethod
    def draw(
        cls,
        projector: Dense,
        z: Tensor,
        sketch: Tensor | None,
        generator: torch.Generator,
        scale: Tensor | None,
    ) -> "BiProbe":
        """`sketch` is PᵀZ, if that is at hand."""
        m, r = projector.matrix.shape
        c1, _, c3 = coefficients(m, r)
        rows, _, *kernel = z.shape
        xi, u = _signs((r, 1), z, generator), _signs((rows, 1, *kernel), z, generator)
        weight = 1 + _signs((), z, generator) * sqrt(max(c1 + c3 - 1, 0))
        u, dual = (u, u) if scale is None else (u * scale, u / scale)
        column = _combine(z if sketch is None else sketch, dual)
        column = projector.project(column, 0) if sketch is None else column
        readout = Dense(torch.cat([xi, column], dim=1))
        return cls(projector, weight, xi, u, dual, Factored(readout, u.new_zeros(rows, 2, *kernel)))

    @property
    def direction(self) -> Factored:
        return Factored(Dense(self.xi), self.u)

    def corrected(self, residual: Tensor, z: Tensor) -> Direction:
        """P·residual - c3·Pξ(MᵀPᵀZu)ᵀ - c2·Z(Mᵀξ)uᵀ."""
        _, c2, c3 = coefficients(*self.projector.matrix.shape)
        trace, transpose = self.result.values.split(1, dim=1)
        Dense(self.xi).add_lifted(residual, transpose, -c3)
        outside = Factored(Dense(_combine(z, trace)), -c2 * self.dual)
        return Direction(Factored(self.projector, residual), outside)


def _part(count: int, share: float, generator: torch.Generator) -> tuple[int, ...] | None:
    """Of `count` micro-batches, each with the chance `share`, and evenly spread. None is all."""
    if share == 1:
        return None
    offset = float(
        torch.rand((), generator=generator, dtype=torch.float64, device=generator.device)
    )
    part = tuple(place for place in range(count) if (offset + place * share) % 1 < share)
    return part if len(part) < count else None


def _scale(blocks: Sequence[Tensor], probes: Sequence[BiProbe | None], share: float) -> None:
    for block, probe in zip(blocks, probes, strict=True):
        if probe:
            block.mul_(probe.weight)
            probe.result.values.div_(share)


def _signs(shape: Sequence[int], like: Tensor, generator: torch.Generator) -> Tensor:
    return fill_signs(upcast(like.new_empty(shape)), generator)


def _combine(block: Tensor, weights: Tensor) -> Tensor:
    """The paper's block times an n-vector, as a column."""
    return upcast(block).movedim(1, 0).flatten(1) @ weights.reshape(-1, 1)
