"""A diagonal preconditioner S for Z's linear system, from the lower gradient's second moment.

A solver then works on S·H·S, and Z steps along S² times its estimate. S has one number for each
index of a block other than the projected one. So it commutes with a projector, can be read off a
sketch, and is no state of the model's size.
"""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._engine import total_norm, upcast
from bros_core._recursion.estimate import Direction
from bros_core._recursion.optimizers import row_norms

# Added to a row's RMS, as shares of its block's and of the model's. The second is for blocks whose
# gradient is only rounding error, such as the bias of attention's keys.
_BLOCK_FLOOR, _MODEL_FLOOR = 0.1, 1e-3


class Whitening:
    SAVED: ClassVar = {"squares": "_squares", "count": "_count"}

    def __init__(self, blocks: Sequence[Tensor]) -> None:
        self._widths = [block.shape[1] if block.ndim > 1 else 1 for block in blocks]
        self._squares = [
            torch.zeros_like(upcast(block[:, :1] if block.ndim > 1 else block)) for block in blocks
        ]
        self._count = 0.0

    def observe(self, gradient: Sequence[Direction], decay: float = 1.0) -> None:
        """Add a batch's sketched gradient to the mean, in which older ones fade by `decay`."""
        self._count = decay * self._count + 1
        for total, (sketch, _), width in zip(self._squares, gradient, self._widths, strict=True):
            # A sketch keeps each row's squared norm, on average.
            total.lerp_(row_norms(sketch.values).square() / width, 1 / self._count)

    def scales(self) -> list[Tensor]:
        """S, for each block. It is 1 until a gradient other than zero has been seen."""
        means = torch.stack([squares.mean().double() for squares in self._squares])
        floors = _BLOCK_FLOOR * means.sqrt() + _MODEL_FLOOR * means.mean().sqrt()
        floors = floors.where(floors > 0, 1)
        return [
            (squares.sqrt() + floor).rsqrt_()
            for squares, floor in zip(self._squares, floors, strict=True)
        ]


def whitened_norm(blocks: Sequence[Tensor], scales: Sequence[Tensor], power: int) -> float:
    """Of S to this power times the blocks, without forming that."""
    pairs = zip(blocks, scales, strict=True)
    return total_norm(row_norms(block) * scale**power for block, scale in pairs)
