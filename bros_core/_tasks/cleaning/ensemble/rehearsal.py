"""A sample of each of an ensemble's costly parts, on made-up rows, for an estimate of its time."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from bros_core._data import Split
from bros_core._spec import Job, ModelSpec
from bros_core._tasks.cleaning.ensemble.duplicates import neighbours
from bros_core._tasks.cleaning.ensemble.features.basis import fit_basis
from bros_core._tasks.cleaning.ensemble.models.forests import Forests
from bros_core._tasks.cleaning.ensemble.models.members import MemberPlan, train_members
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import FOLDS
from bros_core._tasks.shared.images.scaling import fit_image_scaler
from bros_core._training import Trainer, build_model

Repeated = Callable[[float], Any]
_POOL_ROWS, _FOREST_ROWS, _TIMED_ROWS, _TIMED_IMAGES = 8000, 50_000, 256, 16
_MOST_VALUES, _WRONG_SHARE = 2**24, 0.2


class Sizes(NamedTuple):
    learned: int
    trusted: int
    others: int
    """Rows that are only judged or tested."""
    inputs: int
    classes: int
    categories: int
    """Inputs that are 0 or 1, which a tree sorts far sooner."""


def rehearse_encoder(encoder: ModelSpec, images: Split, rows: int, repeated: Repeated) -> None:
    """On shape-only tensors."""
    with repeated(0):
        model = build_model(encoder, images.x.shape[1:], 0, 0, torch.device("cpu"))
        part = images.x[:_TIMED_IMAGES]
        batch = fit_image_scaler(part, own_inputs=True).transform(part)
    with torch.no_grad(), repeated(rows / len(batch)):
        model(model.encode(batch))


def rehearse_members(
    plan: MemberPlan, spec: Job, sizes: Sizes, trainer: Trainer, repeated: Repeated
) -> None:
    """For real, since their work follows their values."""
    pooled = sizes.learned + sizes.trusted
    with repeated(0):
        vectors, labels = _made_up(min(pooled, _FOREST_ROWS), sizes)
    basis, timed = fit_basis(vectors, np.random.default_rng(0)), vectors[:_TIMED_ROWS]
    with repeated(0):
        points = basis.reduced(vectors)
    with repeated((pooled + sizes.others) / len(timed)):
        basis(timed)
        with repeated(pooled / len(points)):
            neighbours(points[: len(timed)], points)

    def pool_of(rows: int, features: Tensor) -> Pool:
        trusted = min(sizes.trusted, rows // 2)
        slots, shares = torch.arange(rows) % (2 * FOLDS), torch.ones(rows)
        parts = features, basis.variances, labels[:rows], slots, shares
        return Pool(*parts, rows - trusted, sizes.classes)

    with repeated(0):
        rows = min(len(vectors), _POOL_ROWS)
        pool = pool_of(rows, basis(vectors[:rows]))
        nearest = (torch.arange(rows)[:, None] + torch.arange(1, 11)) % rows
    train_members(plan._replace(trees=0), pool, vectors, nearest, spec, trainer)
    if plan.trees:
        pool = pool_of(len(vectors), vectors)
        targets = functional.one_hot(labels, sizes.classes).float()
        forest, everyone = Forests(pool, vectors, 1, spec.seed), range(len(vectors))
        # The trusted rows' forest takes next to no time.
        trees = plan.trees * (1 + ("corrector" in plan.uppers))
        with repeated(0):
            import_module("sklearn.ensemble")
        # The clock is this thread's, and the job's trees grow on all.
        threads = min(plan.trees, torch.get_num_threads())
        with repeated(FOLDS * trees / threads):
            forest.fit(everyone, 0, targets, threads=1)


def _made_up(rows: int, sizes: Sizes) -> tuple[Tensor, Tensor]:
    """A cluster for each class, with some wrong labels."""
    rows = min(rows, max(1000, _MOST_VALUES // sizes.inputs))
    generator, labels = torch.Generator().manual_seed(0), torch.arange(rows) % sizes.classes
    labels = labels[torch.randperm(rows, generator=generator)]
    centres = torch.randn(sizes.classes, sizes.inputs, generator=generator)
    vectors = centres[labels] + torch.randn(rows, sizes.inputs, generator=generator)
    vectors[:, : sizes.categories].gt_(1)
    is_wrong = torch.rand(rows, generator=generator) < _WRONG_SHARE
    return vectors, labels.roll(1).where(is_wrong, labels)
