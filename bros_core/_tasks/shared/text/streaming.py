"""Measures rows a block at a time, with each rank taking a part of the block."""

from collections.abc import Callable, Sequence
from math import ceil

import torch
from torch import Tensor

from bros_core._data import Lines, Sample
from bros_core._tasks.shared.sampling import micro_batches
from bros_core._tasks.shared.text.rows import samples
from bros_core._training import Trainer

_ROWS_A_BLOCK, _ROWS_A_PART = 64, 32


def block_count(rows: int) -> int:
    return ceil(rows / _ROWS_A_BLOCK)


def measure_block(
    trainer: Trainer,
    lines: Lines,
    number: int,
    measure: Callable[[Sequence[Sample]], Tensor],
    found: Tensor,
) -> None:
    """Fill this block's lines of `found`, which has one for every row."""
    rows = range(len(lines))[number * _ROWS_A_BLOCK : (number + 1) * _ROWS_A_BLOCK]
    wanted, group = found[rows.start : rows.stop], trainer.group
    block = torch.zeros(wanted.shape, dtype=wanted.dtype, device=trainer.device)
    size = min(_ROWS_A_PART, ceil(len(rows) / group.world_size))
    for part in micro_batches(len(rows), size)[group.rank :: group.world_size]:
        block[part] = measure(samples(lines, rows[part]))
    wanted.copy_(group.all_reduce(block))
