"""What a solver is given, and what it returns."""

from collections import Counter
from collections.abc import Callable, Sequence
from math import prod
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bros_core._engine import IDENTITY, Factored, Oracle, PerBlock, Projector

_ALIGNMENT = 64
# Each micro-batch rounds a sum in bf16 once more.
_MOST_ROUNDINGS = 64


class Direction(NamedTuple):
    """One block's step direction: `main`, in its projector's span, plus any `outside` it."""

    main: Factored
    outside: Factored | None = None


class Estimate(NamedTuple):
    """Unbiased estimates of Algorithm 1's three directions, before weight decay and damping."""

    loss: Tensor
    lower: list[Direction]
    """∇g for Y. Empty if it is deferred, or Y steps in the backward pass."""
    auxiliary: list[Direction]
    """H[Z] - ∇f for Y. Empty if Z is to rest in this step."""
    upper: list[Tensor]
    """∇f for x - J[Z]. Empty if x is to rest in this step."""


class Iterate(NamedTuple):
    """Where a step starts from."""

    oracle: Oracle
    projectors: Sequence[Projector]
    auxiliary: Sequence[Tensor]
    """Z."""
    generator: torch.Generator
    """On the CPU, whatever the device."""
    defer_gradient: bool = False
    """Memory is short, so hold one sketch only, and leave ∇g for the loop to take afterwards."""
    scales: Sequence[Tensor] = ()
    """S, if Z's step is preconditioned. It was fixed before this step's batches were drawn."""
    wants_gradient: bool = True
    """False if Y is held fixed, or steps in the backward pass."""
    probe_share: float = 1.0
    """Of the batch, for a query that only feeds a correction."""
    lean: bool = False
    """A sketch may be held in bf16, whose rounding is a hundredth of its own noise."""


Estimator = Callable[[Iterate], Estimate]


def flat_zeros(likes: Sequence[tuple[Sequence[int], torch.dtype]], device: Any) -> list[Tensor]:
    """Of these shapes and types. Those of one type lie in one buffer, which one call can sum."""
    starts, ends = [], Counter[torch.dtype]()
    for shape, dtype in likes:
        starts.append(ends[dtype])
        ends[dtype] += -(-prod(shape) // _ALIGNMENT) * _ALIGNMENT
    buffers = {dtype: torch.zeros(end, dtype=dtype, device=device) for dtype, end in ends.items()}
    return [
        buffers[dtype][start : start + prod(shape)].view(shape)
        for (shape, dtype), start in zip(likes, starts, strict=True)
    ]


def flat_copies(tensors: Sequence[Tensor]) -> list[Tensor]:
    room = flat_zeros([(each.shape, each.dtype) for each in tensors], tensors[0].device)
    return [own.copy_(each) for own, each in zip(room, tensors, strict=True)]


def zero_sketches(
    oracle: Oracle, projectors: Sequence[Projector], lean: bool = False
) -> list[Tensor]:
    """For each block, zeros of its projected shape.

    They have the type that it is stored in, unless two of them are to be subtracted.
    """
    likes = []
    subtracted = oracle.differences and not oracle.differences.abandoned
    narrow = lean and len(oracle.lower_loss) <= _MOST_ROUNDINGS
    for block, projector in zip(oracle.network.blocks, projectors, strict=True):
        dtype = (block.parameter if subtracted else block.parameter.detach()).dtype
        if narrow and not subtracted and projector is not IDENTITY and dtype == torch.float32:
            dtype = torch.bfloat16
        likes.append((projector.reduced(block.parameter.shape), dtype))
    return flat_zeros(likes, oracle.network.device)


def gradient_buffers(at: Iterate) -> tuple[PerBlock, list[Direction]]:
    """The gradient buffers for ∇g, and the directions that they will then hold."""
    if at.defer_gradient or not at.wants_gradient:
        return [None] * len(at.projectors), []
    gradients = zero_sketches(at.oracle, at.projectors)
    return plain(gradients), list(map(Direction, lifted(at.projectors, gradients)))


def ordinary(at: Iterate, *, repeat: bool = False) -> Estimate:
    """A step of ordinary training, in which Z and x rest."""
    grad_buffers, lower = gradient_buffers(at._replace(defer_gradient=False, wants_gradient=True))
    return Estimate(at.oracle.gradient(at.projectors, grad_buffers, repeat=repeat), lower, [], [])


def plain(blocks: Sequence[Tensor]) -> list[Factored]:
    """Blocks that are already in their projectors' coordinates."""
    return [Factored(IDENTITY, block) for block in blocks]


def full_space(blocks: Sequence[Tensor]) -> list[Direction]:
    return [Direction(block) for block in plain(blocks)]


def lifted(projectors: Sequence[Projector], sketches: Sequence[Tensor]) -> list[Factored]:
    return [Factored(*pair) for pair in zip(projectors, sketches, strict=True)]
