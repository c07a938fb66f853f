"""Trains each of an ensemble's members in turn."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._recursion import Problem
from bros_core._spec import Job
from bros_core._tasks.cleaning.ensemble.models import per_row
from bros_core._tasks.cleaning.ensemble.models.corrector import Corrector
from bros_core._tasks.cleaning.ensemble.models.corrector_features import (
    CorrectorFeatures,
    corrector_features,
)
from bros_core._tasks.cleaning.ensemble.models.forests import STEPS_A_FOLD, Forests
from bros_core._tasks.cleaning.ensemble.models.heads import Heads
from bros_core._tasks.cleaning.ensemble.models.linear import (
    bilevel_problem,
    train_bilevel,
    train_plain,
)
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import FOLDS, MOST_FEATURES, Upper
from bros_core._training import Trainer

UNCLEANED, TRUSTED_ONLY = ("plain", "forest"), ("trusted", "trusted_forest")
Member = Heads | Forests


class MemberPlan(NamedTuple):
    uppers: Sequence[Upper]
    trees: int
    has_trusted: bool

    def steps(self, spec: Job) -> int:
        forests = bool(self.trees) * (1 + self.has_trusted + ("corrector" in self.uppers))
        return (
            spec.steps * (1 + self.has_trusted + len(self.uppers)) + forests * FOLDS * STEPS_A_FOLD
        )


def train_members(
    plan: MemberPlan, pool: Pool, table: Tensor, nearest: Tensor, spec: Job, trainer: Trainer
) -> tuple[dict[str, Member], Tensor]:
    """Returns each doubtful row's weight too, which is 1/2 unless weights are learned."""
    everyone, trusted = (pool.rows(doubtful=each, trusted=True) for each in (True, False))
    weights = torch.full((pool.doubtful,), 0.5)

    def forests() -> Forests:
        return Forests(pool, table, plan.trees, spec.seed)

    def given(fold: int) -> Tensor:
        return functional.one_hot(pool.labels, pool.classes).float()

    plain = train_plain(pool, spec, trainer, doubtful=True)
    members: dict[str, Member] = {"plain": plain}
    if plan.trees:
        members["forest"] = forests().grow(everyone, given, trainer)
    if plan.has_trusted:
        members["trusted"] = train_plain(pool, spec, trainer, doubtful=False)
    if plan.has_trusted and plan.trees:
        members["trusted_forest"] = forests().grow(trusted, given, trainer)

    for name in plan.uppers:
        if name != "corrector":
            x, losses = getattr(per_row, name)(pool)
            problem = bilevel_problem(plain, name, [x], losses, spec)
            members[name] = train_bilevel(problem, name, spec, trainer)
            if name == "weights":
                # In its own fold a row's x is still 0.
                weights = (x.detach().sum(1) / (FOLDS - 1)).sigmoid().cpu()
            continue
        # A forest repeats the label of a row that it has seen, and so is no evidence for it.
        simple = {n: members[n].by_fold() for n in ("plain", *TRUSTED_ONLY) if n in members}
        corrector = Corrector(pool, corrector_features(pool, simple, nearest))
        problem = bilevel_problem(plain, name, corrector.x, corrector.losses, spec)
        members[name] = train_bilevel(problem, name, spec, trainer)
        if plan.trees:
            members["corrected_forest"] = forests().grow(everyone, corrector.corrected, trainer)
    return members, weights


def made_up_problem(spec: Job, classes: int, device: torch.device) -> Problem:
    """The corrector's, on a batch of zeros."""
    rows, zeros = (
        torch.arange(2 * spec.batch_size, device=device),
        partial(torch.zeros, device=device),
    )
    features = zeros(len(rows), MOST_FEATURES), zeros(MOST_FEATURES) + 1
    pool = Pool(
        *features,
        rows % classes,
        rows % (2 * FOLDS),
        zeros(len(rows)) + 1,
        spec.batch_size,
        classes,
    )
    evidence = zeros(len(rows), FOLDS, classes)
    corrector = Corrector(
        pool, CorrectorFeatures(evidence, evidence, evidence, zeros(classes, FOLDS, classes))
    )
    return bilevel_problem(Heads(pool, 1), "corrector", corrector.x, corrector.losses, spec)
