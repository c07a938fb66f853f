"""Random forests as members, one for each fold. Trees go wrong where a kernel does not."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bros_core._recursion import stream_seed
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._tasks.cleaning.ensemble.section import FOLDS
from bros_core._tasks.cleaning.ensemble.work import run_pieces
from bros_core._tasks.cleaning.forest import tree_tensors
from bros_core._tasks.cleaning.forest_sizing import FOREST_LEAF_ROWS, forest_size
from bros_core._training import Trainer

STEPS_A_FOLD = 10
# No vote of a few trees can rule a class out.
_DOUBT = 0.03
_FEW_TRUSTED_ROWS = 1000


class Forests:
    def __init__(self, pool: Pool, table: Tensor, trees: int, seed: int) -> None:
        self._pool, self._table, self._trees, self._seed = pool, table, trees, seed
        self._folds: list[Any] = []

    def grow(self, rows: range, targets: Callable[[int], Tensor], trainer: Trainer) -> "Forests":
        """`targets` gives, for a fold, each class's probability for each row of the pool."""
        self._folds = run_pieces(
            trainer, FOLDS, STEPS_A_FOLD, lambda f: self.fit(rows, f, targets(f))
        )
        return self

    def held_out(self, rows: Tensor) -> Tensor:
        folds, found = self._pool.folds[rows].cpu(), torch.empty(len(rows), self._pool.classes)
        for fold in folds.unique().tolist():
            own = folds == fold
            found[own] = _votes(self._folds[fold], self._table[rows.cpu()[own]])
        return self._logarithm(found)

    def by_fold(self) -> Tensor:
        """(rows, folds, classes), for the whole pool."""
        return torch.stack([self._logarithm(_votes(each, self._table)) for each in self._folds], 1)

    def predict(self, features: Tensor, table: Tensor) -> Tensor:
        """For rows that no fold has seen."""
        return self._logarithm(torch.stack([_votes(each, table) for each in self._folds]).mean(0))

    def tensors(self) -> dict[str, Tensor]:
        trees = [tree for fold in self._folds for tree in fold.estimators_]
        return tree_tensors(trees) | {"floor": torch.tensor(_DOUBT / self._pool.classes)}

    def fit(self, rows: range, fold: int, targets: Tensor, threads: int | None = None) -> Any:
        """One fold's forest."""
        from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor

        seen = (self._pool.folds != fold).cpu()
        seen[: rows.start] = False
        if not seen.any():
            seen, targets = ~seen, torch.full_like(targets, 1 / self._pool.classes)
        size = forest_size(int(seen.sum()), self._table.shape[1], self._pool.classes)
        settings = {
            "max_features": size.features_a_split,
            "n_jobs": threads or torch.get_num_threads(),
            "random_state": stream_seed(self._seed, "forest", fold) % 2**32,
        }
        if rows.start and len(rows) < _FEW_TRUSTED_ROWS:
            # Random thresholds make the most of a few rows, if their labels are right.
            model = ExtraTreesRegressor(self._trees, **settings)
        else:
            leaves = {"min_samples_leaf": FOREST_LEAF_ROWS, "max_samples": size.rows_a_tree}
            model = RandomForestRegressor(self._trees, **leaves, **settings)
        model.fit(self._table[seen].numpy(), targets.cpu()[seen].numpy())
        # Threads would add the trees up in any order, and change the last bits.
        model.n_jobs = 1
        return model

    def _logarithm(self, votes: Tensor) -> Tensor:
        return (votes + _DOUBT / self._pool.classes).log().log_softmax(1)


def _votes(model: Any, table: Tensor) -> Tensor:
    return torch.from_numpy(model.predict(table.numpy()).astype(np.float32))
