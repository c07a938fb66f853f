"""Trains the members that are linear in the features: two plain ones, and one for each x."""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from bros_core._recursion import Problem
from bros_core._spec import CONTROL, Job
from bros_core._tasks.cleaning.ensemble.features.basis import ridge_penalty
from bros_core._tasks.cleaning.ensemble.models.heads import (
    Heads,
    Objective,
    RowLosses,
    cross_entropy,
)
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import Upper
from bros_core._tasks.shared.labelled.scoring import Scores
from bros_core._training import Metrics, Trainer

# As a share of the best penalty for least squares. Labels that are right need far less.
_DOUBTFUL_PENALTY, _TRUSTED_PENALTY = 0.3, 0.02
_EVALUATED_ROWS = 5000


class _Recipe(NamedTuple):
    penalty: float
    """As a share of the plain member's."""
    least_penalty: float
    """A rule's labels are so easy to fit that they ask for none."""
    lr_scale: float
    """Of `stepsizes.upper`."""


_RECIPES: dict[Upper, _Recipe] = {
    "weights": _Recipe(1, 1e-5, 2),
    "soft_labels": _Recipe(1, 1e-4, 2),
    "corrector": _Recipe(1 / 6, 1e-5, 1),
}


def train_plain(pool: Pool, spec: Job, trainer: Trainer, *, doubtful: bool) -> Heads:
    """On the labels as they are: of all rows, or of the trusted ones alone."""
    rows = pool.rows(doubtful=doubtful, trusted=True)
    penalty = ridge_penalty(pool.features[rows.start :], pool.labels[rows.start :], pool.classes)
    heads = Heads(pool, penalty * (_DOUBTFUL_PENALTY if doubtful else _TRUSTED_PENALTY))
    lower = Objective(heads, rows, cross_entropy(pool), spec, "train")
    problem = Problem(heads, [], lower, list, state={"rows": lower})
    plain = spec.model_copy(update={"solver": CONTROL})
    # A poor member is no fault: stacking gives it little weight.
    prefix = "" if doubtful else "trusted_"
    trainer.train(problem, plain, lambda: _evaluate(heads), prefix=prefix, stepsize=None)
    return heads


def bilevel_problem(
    plain: Heads, name: Upper, x: Sequence[Tensor], losses: RowLosses, spec: Job
) -> Problem:
    """g is the loss on the doubtful rows as x has it, and f the loss on the trusted rows."""
    pool, recipe, crossed = plain.pool, _RECIPES[name], name == "corrector"
    penalty = max(plain.penalty * recipe.penalty, recipe.least_penalty)
    heads = Heads(pool, penalty, plain, by_slot=crossed)
    taught, trusted = (
        pool.rows(doubtful=True, trusted=crossed),
        pool.rows(doubtful=False, trusted=True),
    )
    lower = Objective(heads, taught, losses, spec, "train")
    upper = Objective(heads, trusted, cross_entropy(pool), spec, "validation")
    return Problem(heads, x, lower, upper, state={"rows": [lower, upper]})


def train_bilevel(problem: Problem, name: Upper, spec: Job, trainer: Trainer) -> Heads:
    heads, upper = problem.model, spec.stepsizes.upper * _RECIPES[name].lr_scale
    assert isinstance(heads, Heads)
    own = spec.model_copy(update={"stepsizes": spec.stepsizes.model_copy(update={"upper": upper})})
    trainer.train(problem, own, lambda: _evaluate(heads), prefix=f"{name}_", stepsize=None)
    return heads


def _evaluate(heads: Heads) -> Metrics:
    """On held-out trusted rows or, without any, on held-out doubtful ones."""
    pool = heads.pool
    rows = pool.rows(doubtful=False, trusted=True) or range(pool.doubtful)
    chosen = pool.numbers(rows[:_EVALUATED_ROWS])
    return Scores.of(heads.held_out(chosen), pool.labels[chosen]).metrics("validation")
