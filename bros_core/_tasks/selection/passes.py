"""Two passes over the pool: with the warmed-up weights, and then with those tuned on the target."""

from functools import cache
from math import ceil

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import Lines
from bros_core._tasks.selection.pool import Target, samples
from bros_core._tasks.selection.scores import COLUMNS, TUNED, Scorer
from bros_core._tasks.selection.shelf import Shelf
from bros_core._tasks.shared.sampling import micro_batches
from bros_core._training import Trainer

_ROWS_A_STEP, _ROWS_A_PART = 64, 32


def scoring_steps(rows: int) -> int:
    return 2 * ceil(rows / _ROWS_A_STEP)


def score_pool(
    trainer: Trainer, scorer: Scorer, tuned: Shelf, pool: Lines, target: Target
) -> list[NDArray[np.float64]]:
    """The measures of the pool, of the held rows and of the spoiled ones."""
    found = torch.zeros(len(pool), len(COLUMNS), dtype=torch.float64)
    steps, team = scoring_steps(len(pool)), trainer.team

    @cache
    def change_weights() -> list[Tensor]:
        """The target's rows are few, so they are measured on either side of the change."""
        others = [scorer.measure(rows) for rows in (target.held, target.spoiled)]
        tuned.exchange()
        for lines, rows in zip(others, (target.held, target.spoiled), strict=True):
            lines[:, TUNED] = scorer.measure_tuned(rows)
        return others

    def score(step: int) -> None:
        second, number = divmod(step, steps // 2)
        rows = range(len(pool))[number * _ROWS_A_STEP : (number + 1) * _ROWS_A_STEP]
        wanted, measure = found[rows.start : rows.stop], scorer.measure
        if second:
            change_weights()
            wanted, measure = wanted[:, TUNED], scorer.measure_tuned
        block = torch.zeros(wanted.shape, dtype=wanted.dtype, device=trainer.device)
        size = min(_ROWS_A_PART, ceil(len(rows) / team.size))
        for part in micro_batches(len(rows), size)[team.rank :: team.size]:
            block[part] = measure(samples(pool, rows[part]))
        wanted.copy_(team.total(block))

    trainer.work(steps, score, {"measured": found})
    return [each.cpu().numpy() for each in (found, *change_weights())]
