"""Notices a model that training has made worse, and hyperparameters that run away."""

from collections.abc import Iterator, Mapping, Sequence

import torch
from torch import Tensor

from bros_core._engine import total_norm
from bros_core._recursion import Problem

# A few batches' training loss is much noisier than the validation loss.
_VALIDATION_MARGIN, _TRAINING_MARGIN = 0.1, 1.0
_FAR, _STILL_PUSHED = 10, 0.5


def loss_warnings(
    history: Sequence[Mapping[str, float]],
    start: float | None,
    uniform: float | None,
    model: str,
    stepsize: str,
) -> Iterator[str]:
    """`start` is the validation loss before training, and `stepsize` the field that sets β."""
    training = [row["train_loss"] for row in history if "train_loss" in row]
    if (end := history[-1].get("validation_loss")) is None:
        if training and _is_above(training[-1], training[0], _TRAINING_MARGIN):
            rise = f"rose from {training[0]:.3g} to {training[-1]:.3g}"
            yield f"The training loss of {model} {rise}. Lower {stepsize}."
        return
    bars = {"it began with": start, "a uniform guess has": uniform}
    for name, bar in bars.items():
        if bar is not None and _is_above(end, bar, _VALIDATION_MARGIN):
            fits = len(training) > 1 and training[-1] < min(training[0], bar)
            overfits = "It fits its training data, so take fewer steps or raise weight_decay."
            yield (
                f"The validation loss of {model} ended at {end:.3g}, and {name} {bar:.3g}. "
                f"{overfits if fits else f'Lower {stepsize}.'}"
            )
            return


def _is_above(loss: float, bar: float, margin: float) -> bool:
    return loss > bar + margin * abs(bar)


def largest_entries(upper: Sequence[Tensor]) -> list[float]:
    return [float(x.detach().abs().max()) if x.numel() else 0.0 for x in upper]


@torch.no_grad()
def runaway_warnings(
    problem: Problem, starts: Sequence[float], hypergradient: Sequence[Tensor]
) -> Iterator[str]:
    """For an entry that is far beyond the `largest_entries` at the start, and still pushed on.

    A logit whose sigmoid has saturated is far out too, but its hypergradient has died away.
    """
    entries = sum(x.numel() for x in hypergradient)
    usual = total_norm(hypergradient) / entries**0.5 if entries else 0.0
    for x, start, slope in zip(problem.upper, starts, hypergradient, strict=False):
        pushed = (x.abs() > _FAR * max(1, start)) & (-slope * x.sign() > _STILL_PUSHED * usual)
        if pushed.any() and (runaway := pushed & _is_free(problem, x)).any():
            free = x[runaway]
            yield (
                f"The hyperparameters are running away: one is at {free[free.abs().argmax()]:.3g} "
                "and still moving outwards. Give them bounds, a penalty in the validation loss, or "
                "a lower stepsizes.upper."
            )
            return


def _is_free(problem: Problem, x: Tensor) -> Tensor:
    """Whether no constraint keeps each entry from doubling."""
    before = [each.clone() for each in problem.upper]
    doubled = x.mul_(2).clone()
    problem.project()
    free = x == doubled
    for each, values in zip(problem.upper, before, strict=True):
        each.copy_(values)
    return free
