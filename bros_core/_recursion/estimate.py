"""What a solver is given, and what it returns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from bros_core._engine import IDENTITY, Factored, Oracle, Projector


class Direction(NamedTuple):
    """One block's step direction: `main`, in its projector's span, plus any `outside` it."""

    main: Factored
    outside: Factored | None = None


class Estimate(NamedTuple):
    """Unbiased estimates of Algorithm 1's three directions, before weight decay and damping."""

    loss: Tensor
    lower: list[Direction]
    """∇g for Y."""
    auxiliary: list[Direction]
    """H[Z] - ∇f for Y."""
    upper: list[Tensor]
    """∇f for x - J[Z]. Empty if x is to rest in this step."""


class Iterate(NamedTuple):
    """Where a step starts from."""

    oracle: Oracle
    projectors: Sequence[Projector]
    auxiliary: Sequence[Tensor]
    """Z."""
    generator: torch.Generator


Estimator = Callable[[Iterate], Estimate]


def zero_sketches(oracle: Oracle, projectors: Sequence[Projector]) -> list[Tensor]:
    """For each block, zeros of its projected shape."""
    return [
        block.parameter.new_zeros(projector.reduced(block.parameter.shape))
        for block, projector in zip(oracle.network.blocks, projectors, strict=True)
    ]


def plain(blocks: Sequence[Tensor]) -> list[Factored]:
    """Blocks that are already in their carriers' coordinates."""
    return [Factored(IDENTITY, block) for block in blocks]


def full_space(blocks: Sequence[Tensor]) -> list[Direction]:
    return [Direction(block) for block in plain(blocks)]


def lifted(projectors: Sequence[Projector], sketches: Sequence[Tensor]) -> list[Factored]:
    return [Factored(*pair) for pair in zip(projectors, sketches, strict=True)]
