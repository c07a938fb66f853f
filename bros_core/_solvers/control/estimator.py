"""The control: ordinary training of Y in full space, with x left where it started."""

from collections.abc import Sequence

import torch
from torch import Tensor

from bros_core._engine import Oracle, Projector
from bros_core._recursion import Estimate, full_space, plain, zero_sketches


def estimate(
    oracle: Oracle,
    projectors: Sequence[Projector],
    auxiliary: Sequence[Tensor],
    generator: torch.Generator,
) -> Estimate:
    gradients = zero_sketches(oracle, projectors)
    loss, _ = oracle.lower(projectors, plain(gradients))
    return Estimate(loss, full_space(gradients), auxiliary=[], upper=[])
