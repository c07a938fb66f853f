"""FdeHBO: Yang, Xiao and Ji.

H[Z] and J[Z] are central differences of ∇g along Z. All three directions have STORM momentum:
d = G(now) + momentum·(d - G(before)), with both G on the same batches. The authors' projection
of Z onto a ball is `auxiliary_bound`.
"""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._engine import Oracle, Point
from bros_core._recursion import Estimate, Iterate, full_space
from bros_core._solvers.fdehbo.definition import Fdehbo
from bros_core._spec import Options, section_of


class Estimator:
    SAVED: ClassVar = {"before": "_before", "directions": "_directions"}

    def __init__(self, options: Options) -> None:
        self._spec = section_of(options, Fdehbo) or Fdehbo()
        # Each holds Y's blocks, then Z's, then x's.
        self._before: list[Tensor] = []
        self._directions: list[Tensor] = []

    def __call__(self, at: Iterate) -> Estimate:
        oracle, auxiliary = at.oracle, at.auxiliary
        state = [*(block.parameter for block in oracle.network.blocks), *auxiliary, *oracle.upper]
        if not self._before:
            self._before = [tensor.detach().clone() for tensor in state]
            self._directions = [torch.zeros_like(tensor) for tensor in state]
        elif self._spec.momentum:
            for before, now in zip(self._before, state, strict=True):
                held = now.detach().clone()
                now.copy_(before)
                before.copy_(held)
            self._add(oracle, auxiliary, -1.0)
            for before, now in zip(self._before, state, strict=True):
                now.copy_(before)
        # The loop adds the decay terms exactly. They would cancel out of the correction anyway.
        for direction in self._directions:
            direction.mul_(self._spec.momentum)
        loss = self._add(oracle, auxiliary, 1.0, first=True)
        # Optimizers overwrite what they are given.
        lower, residuals, upper = _parts([d.clone() for d in self._directions], len(auxiliary))
        return Estimate(loss, full_space(lower), full_space(residuals), upper)

    def _add(
        self, oracle: Oracle, auxiliary: Sequence[Tensor], sign: float, *, first: bool = False
    ) -> Tensor:
        """Add `sign` times G at the present state to the directions. Returns g."""
        lower, residuals, upper = _parts(self._directions, len(auxiliary))
        here, delta = Point(oracle), self._spec.perturbation
        loss = here.add_lower(lower, sign, first=first).loss
        negated = [
            here.add_upper(residuals, -sign),
            Point(oracle, auxiliary, delta).add_lower(residuals, sign / (2 * delta)),
            Point(oracle, auxiliary, -delta).add_lower(residuals, -sign / (2 * delta)),
        ]
        for total, *terms in zip(upper, *(part.upper for part in negated), strict=True):
            total.sub_(terms[0] + (terms[1] + terms[2]))
        return loss


def _parts(tensors: list[Tensor], blocks: int) -> tuple[list[Tensor], list[Tensor], list[Tensor]]:
    return tensors[:blocks], tensors[blocks : 2 * blocks], tensors[2 * blocks :]
