"""Two passes over the pool: with the warmed-up weights, and then with those tuned on the target."""

from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import Lines
from bros_core._tasks.selection.offload import OffloadedWeights
from bros_core._tasks.selection.pool import Target
from bros_core._tasks.selection.scores import COLUMNS, TUNED, Scorer
from bros_core._tasks.shared.text.streaming import block_count, measure_block
from bros_core._training import Trainer


def scoring_steps(rows: int) -> int:
    return 2 * block_count(rows)


def score_pool(
    trainer: Trainer, scorer: Scorer, tuned: OffloadedWeights, pool: Lines, target: Target
) -> list[NDArray[np.float64]]:
    """The measures of the pool, of the held rows and of the corrupted ones."""
    found = torch.zeros(len(pool), len(COLUMNS), dtype=torch.float64)
    steps = scoring_steps(len(pool))

    @cache
    def change_weights() -> list[Tensor]:
        """The target's rows are few, so they are measured on either side of the change."""
        others = [scorer.measure(rows) for rows in (target.held, target.corrupted)]
        tuned.swap()
        for lines, rows in zip(others, (target.held, target.corrupted), strict=True):
            lines[:, TUNED] = scorer.measure_tuned(rows)
        return others

    def score(step: int) -> None:
        second, number = divmod(step, steps // 2)
        if second:
            change_weights()
            measure_block(trainer, pool, number, scorer.measure_tuned, found[:, TUNED])
        else:
            measure_block(trainer, pool, number, scorer.measure, found)

    trainer.work(steps, score, {"measured": found})
    return [each.cpu().numpy() for each in (found, *change_weights())]
