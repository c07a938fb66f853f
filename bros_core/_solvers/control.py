"""The control: ordinary training of Y in full space, with x left where it started."""

from collections.abc import Sequence

import torch
from torch import Tensor

from bros_core._engine.oracle import Oracle
from bros_core._engine.projectors import Projector
from bros_core._solvers.estimate import Estimate, full_space, plain, zero_sketches


def estimate(
    oracle: Oracle,
    projectors: Sequence[Projector],
    auxiliary: Sequence[Tensor],
    generator: torch.Generator,
) -> Estimate:
    gradients = zero_sketches(oracle, projectors)
    loss, _ = oracle.lower(projectors, plain(gradients))
    return Estimate(loss, full_space(gradients), auxiliary=[], upper=[])
