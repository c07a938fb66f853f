"""A classifier's scores on a split, and its verdict on each training row."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._tasks.shared.labelled.splits import Splits
from bros_core._training import Table


class Scores(NamedTuple):
    """One entry for each example."""

    loss: Tensor
    predicted: Tensor
    suspicion: Tensor
    """The probability that the model gives to all other labels."""
    correct: Tensor

    @classmethod
    def of(cls, logits: Tensor, labels: Tensor) -> "Scores":
        logits, labels = logits.cpu().double(), labels.cpu()
        loss, predicted = (
            functional.cross_entropy(logits, labels, reduction="none"),
            logits.argmax(1),
        )
        return cls(loss, predicted, -torch.expm1(-loss), predicted == labels)

    @classmethod
    def joined(cls, parts: Iterable["Scores"]) -> "Scores":
        return cls(*(torch.cat(column) for column in zip(*parts, strict=True)))

    def metrics(self, split: str) -> dict[str, float]:
        return {
            f"{split}_loss": float(self.loss.double().mean()),
            f"{split}_accuracy": float(self.correct.double().mean()),
        }


def row_table(splits: Splits, weights: Tensor, scores: Scores) -> Table:
    """A line for each training row, in the dataset's order and in its own label names."""
    table: Table = {
        "index": splits.rows.tolist(),
        "label": _named(splits, splits.train.y),
        "weight": weights.tolist(),
        **verdicts(splits, scores),
    }
    if splits.train.ids is not None:
        table["id"] = splits.train.ids.tolist()
    if splits.original_labels is not None:
        table["original_label"] = _named(splits, splits.original_labels)
    return table


def verdicts(splits: Splits, scores: Scores) -> Table:
    """The table's columns that depend on who judges the rows."""
    return {
        "suspicion": scores.suspicion.tolist(),
        "suggested_label": _named(splits, scores.predicted),
    }


def _named(splits: Splits, labels: Tensor | NDArray[np.int64]) -> list[Any]:
    return [splits.classes[label] for label in labels.tolist()]


def detection_metrics(splits: Splits, weights: Tensor, scores: Scores) -> dict[str, float]:
    """How well the weights and the suspicion scores find the labels that were made wrong."""
    if splits.original_labels is None:
        return {}
    wrong = torch.from_numpy(splits.train.y != splits.original_labels)
    return {
        "auroc_weight": auroc(-weights, wrong),
        "auroc_suspicion": auroc(scores.suspicion, wrong),
    }


def auroc(scores: Tensor, positive: Tensor) -> float:
    """The chance that a positive outranks a negative, with ties as half.

    Importing scikit-learn for this would add to the job's peak memory more than a small job uses.
    """
    negatives = scores[~positive].sort().values
    below = torch.searchsorted(negatives, scores[positive], side="left")
    up_to = torch.searchsorted(negatives, scores[positive], side="right")
    return float((below + up_to).double().mean() / (2 * len(negatives)))
