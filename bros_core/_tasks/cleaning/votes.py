"""One verdict from several networks and a forest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import Split, row_blocks
from bros_core._tasks.shared.labelled.classifier import Classifier
from bros_core._tasks.shared.labelled.scoring import Scores

# From more than half, since a network is the surer of itself.
_SHARES = (2 / 3, 0.8, 0.9, 0.97)

ByRows = Callable[[NDArray[np.int64]], Tensor]
"""A value for each class, for each of these rows."""


class Trees(NamedTuple):
    probabilities: ByRows
    share: float


def vote(split: Split, classes: int, networks: Sequence[Classifier], trees: Trees | None) -> Scores:
    """From the networks' mean probabilities, mixed with the forest's if there is one."""

    def scores(part: slice) -> Scores:
        rows = np.arange(*part.indices(len(split.y)))
        log_p = _mean(networks, split, rows)
        if trees:
            log_p = _mixed(log_p, trees.probabilities(rows), trees.share)
        return Scores.of(log_p, torch.tensor(split.y[rows]))

    return Scores.joined(map(scores, row_blocks(len(split.y), (split.x[0].size + classes,))))


def forest_share(
    pool: Split, rows: NDArray[np.int64], network: Classifier, out_of_bag: ByRows
) -> float:
    """The share that agrees with most labels.

    The network has seen these rows and the trees have not, so only a network that has failed to
    fit the table loses any of its say.
    """
    log_p, votes = _mean([network], pool, rows), out_of_bag(rows)

    def agreement(share: float) -> int:
        predicted = _mixed(log_p, votes, share).argmax(1)
        return int((predicted.numpy() == pool.y[rows]).sum())

    return max(_SHARES, key=agreement)


def _mean(networks: Sequence[Classifier], split: Split, rows: NDArray[np.int64]) -> Tensor:
    each = torch.stack([network.log_probabilities(split, rows).cpu() for network in networks])
    return each.double().logsumexp(0).log_softmax(1)


def _mixed(log_p: Tensor, votes: Tensor, share: float) -> Tensor:
    """As logits."""
    return log_p.logaddexp((share / (1 - share) * votes).log())
