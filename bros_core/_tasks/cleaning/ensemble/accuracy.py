"""How accurate the ensemble is, beside what could be had without it."""

from collections.abc import Iterator, Mapping

import torch
from torch import Tensor

from bros_core._tasks.cleaning.ensemble.models.members import TRUSTED_ONLY, UNCLEANED
from bros_core._tasks.cleaning.ensemble.stacking import Predictions, Stacker, crossed, fit_stacker
from bros_core._tasks.shared.labelled.scoring import Scores
from bros_core._training import Metrics

_Z, _LEAST_EVIDENCE = 1.96, 3.0
# By the prefix of their metrics: their members, and whether trusted rows may shift the classes.
_RIVALS = {
    "uncleaned_": (UNCLEANED, False),
    "trusted_only_": (TRUSTED_ONLY, False),
    "without_bilevel_": (UNCLEANED + TRUSTED_ONLY, True),
}


def wilson(share: float, rows: int) -> tuple[float, float]:
    """The 95% interval of a share that was found in this many rows."""
    extra = _Z**2 / rows
    half = _Z * (share * (1 - share) / rows + extra / (4 * rows)) ** 0.5
    low, high = ((share + extra / 2 + side * half) / (1 + extra) for side in (-1, 1))
    return max(0.0, low), min(1.0, high)


def _entrants(predictions: Predictions) -> Iterator[tuple[str, Predictions, bool]]:
    yield "", predictions, True
    for prefix, (names, shift) in _RIVALS.items():
        if own := {name: predictions[name] for name in names if name in predictions}:
            yield prefix, own, shift


def fit_stackers(predictions: Predictions, labels: Tensor) -> dict[str, Stacker]:
    """The ensemble, under the prefix "", and its rivals."""
    return {
        name: fit_stacker(own, labels, shift=shift) for name, own, shift in _entrants(predictions)
    }


def estimates(predictions: Predictions, labels: Tensor, counted: int) -> Metrics:
    """From the first `counted` rows, none of which was seen by what judges it."""
    metrics: Metrics = {}
    correct = {}
    for prefix, own, shift in _entrants(predictions):
        scores = Scores.of(crossed(own, labels, shift=shift)[:counted], labels[:counted])
        metrics |= scores.metrics(f"{prefix}validation")
        low, high = wilson(metrics[name := f"{prefix}validation_accuracy"], counted)
        metrics |= {f"{name}_low": low, f"{name}_high": high}
        correct[prefix] = scores.correct.double()
    gains = correct[""] - correct["without_bilevel_"]
    # Two imagined rows keep the interval open when the two agree on every real one.
    half = _Z * float(torch.cat([gains, torch.tensor([-1.0, 1.0])]).std()) / (counted + 2) ** 0.5
    gain = float(gains.mean())
    return metrics | {
        "bilevel_gain": gain,
        "bilevel_gain_low": gain - half,
        "bilevel_gain_high": gain + half,
    }


def tested(stackers: Mapping[str, Stacker], predictions: Predictions, labels: Tensor) -> Metrics:
    found = (
        Scores.of(stacker(predictions), labels).metrics(f"{name}test")
        for name, stacker in stackers.items()
    )
    return {name: value for each in found for name, value in each.items()}


def is_guessing(log_p: Tensor, labels: Tensor) -> bool:
    """Whether held-out labels are hardly likelier than by the sizes of the classes alone."""
    entropy = torch.special.entr(labels.bincount() / len(labels)).sum()
    return bool(log_p.gather(1, labels[:, None]).sum() + len(labels) * entropy < _LEAST_EVIDENCE)


def gain_warnings(metrics: Metrics) -> Iterator[str]:
    if metrics["bilevel_gain"] <= 0:
        yield (
            "The bilevel step added nothing that the trusted rows can show: accuracy is "
            f"{metrics['validation_accuracy']:.1%} with it, and "
            f"{metrics['without_bilevel_validation_accuracy']:.1%} without."
        )
