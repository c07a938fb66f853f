"""The control: ordinary training of Y in full space, with x left where it started."""

from collections.abc import Sequence

import torch
from torch import Tensor

from bros_core._engine.oracle import Oracle
from bros_core._engine.projectors import Projector
from bros_core._solvers.estimate import Direction, Estimate, plain, zero_sketches


def estimate(
    oracle: Oracle,
    projectors: Sequence[Projector],
    auxiliary: Sequence[Tensor],
    generator: torch.Generator,
) -> Estimate:
    gradients = plain(zero_sketches(oracle, projectors))
    loss, _ = oracle.lower(projectors, gradients)
    return Estimate(loss, [Direction(block) for block in gradients], auxiliary=[], upper=[])
