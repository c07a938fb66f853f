"""What the corrector is told of each row. A fold's features come from models that left it out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional

from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import FOLDS
from bros_core._tasks.cleaning.ensemble.stacking import Predictions, fit_stacker
from bros_core._tasks.cleaning.soft_labels import estimate_confusion

# The chance that a walk goes on, and the most steps that it takes: one stays near, one goes far.
_WALKS = ((0.6, 6), (0.95, 20))
_DOUBT = 0.01


class CorrectorFeatures(NamedTuple):
    """Logarithms, with the folds along the second axis and the true classes along the third."""

    vote: Tensor
    """For each row, of the simple models."""
    near: Tensor
    """For each row, that vote and the trusted labels, spread along the graph of nearest rows."""
    far: Tensor
    confusion: Tensor
    """For each label, how likely a row of the class is to get it."""


def corrector_features(
    pool: Pool, simple: Mapping[str, Tensor], nearest: Tensor
) -> CorrectorFeatures:
    """`simple` has each member's log-probabilities as (rows, folds, classes), on the CPU."""
    labels, folds = pool.labels.cpu(), pool.folds.cpu()
    rows = torch.arange(len(labels))
    held_out: Predictions = {name: each[rows, folds] for name, each in simple.items()}
    graph, found = _graph(nearest), []
    for fold in range(FOLDS):
        trusted, doubtful = (
            rows[(folds != fold) & side] for side in (rows >= pool.doubtful, rows < pool.doubtful)
        )
        stacker = fit_stacker(
            {name: each[trusted] for name, each in held_out.items()}, labels[trusted]
        )
        vote = stacker({name: each[:, fold] for name, each in simple.items()}).float()
        judged = stacker({name: each[doubtful] for name, each in held_out.items()}).float()
        known = functional.one_hot(labels[trusted], pool.classes).float()
        spread = (_spread(graph, vote.exp(), trusted, known, *walk) for walk in _WALKS)
        found.append((vote, *spread, estimate_confusion(judged, labels[doubtful]).T.log()))
    return CorrectorFeatures(
        *(torch.stack(each, 1).to(pool.labels.device) for each in zip(*found, strict=True))
    )


def _graph(nearest: Tensor) -> sparse.csr_array:
    """A step of a random walk between rows of which either is near the other."""
    rows, count = nearest.shape
    ends = np.arange(rows).repeat(count), nearest.flatten().numpy()
    links = sparse.csr_array((np.ones(rows * count, np.float32), ends), shape=(rows, rows))
    links = links + links.T
    return sparse.csr_array(links / links.sum(1).clip(min=1)[:, None], dtype=np.float32)


def _spread(
    graph: sparse.csr_array, start: Tensor, rows: Tensor, known: Tensor, reach: float, steps: int
) -> Tensor:
    current = start.clone()
    for _ in range(steps):
        current[rows] = known
        current = start.lerp(torch.from_numpy(graph @ current.numpy()), reach)
    return (current + _DOUBT / start.shape[1]).log()
