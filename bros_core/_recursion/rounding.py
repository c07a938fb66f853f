"""Stochastic rounding to bf16, so that updates under its last digit still add up."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf

import numpy as np
import torch
from torch import Tensor

# A bf16 value is the upper half of a float32 one.
_DROPPED = 2**16
# Values this far apart share their noise. It is a prime, so that they are not in one column.
_PERIOD = 1_048_573


class StochasticRounding:
    """Its noise is one table, read from a random place and shifted by a random amount.

    So each value's noise is uniform and new in every step, and the same on any device.
    """

    def __init__(self, blocks: Sequence[Tensor] = ()) -> None:
        sizes = [block.numel() for block in blocks if block.dtype == torch.bfloat16]
        self._period = min(_PERIOD, max(sizes, default=0))
        generator = torch.Generator().manual_seed(0)
        table = torch.randint(_DROPPED, (2 * self._period,), generator=generator, dtype=torch.int32)
        self._table = table.to(blocks[0].device) if sizes else table
        self._seed: Callable[[], int] = int
        self._rng: np.random.Generator | None = None

    def seed(self, seed: Callable[[], int]) -> None:
        """It is worked out only if something is rounded."""
        self._seed, self._rng = seed, None

    @contextmanager
    def editing(self, block: Tensor) -> Iterator[Tensor]:
        """The block, or a float32 copy that is rounded into it afterwards."""
        if block.dtype != torch.bfloat16:
            yield block
            return
        yield (wide := block.to(torch.float32, memory_format=torch.contiguous_format))
        self._rng = self._rng or np.random.default_rng(self._seed())
        start, shift = self._rng.integers([self._period, _DROPPED]).tolist()
        length = min(self._period, wide.numel())
        noise = (self._table[start : start + length] + shift).bitwise_and_(_DROPPED - 1)
        # A NaN's bits could overflow into a zero, which would hide a divergence.
        bits = wide.nan_to_num_(inf, inf, -inf).view(-1).view(torch.int32)
        rest = len(bits) % length
        bits[:rest].add_(noise[:rest])
        bits[rest:].view(-1, length).add_(noise)
        bits.bitwise_and_(-_DROPPED)
        block.copy_(wide)
