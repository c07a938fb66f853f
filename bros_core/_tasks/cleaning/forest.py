"""A random forest on soft labels, as a second opinion beside a soft refit's network.

On a table, trees and networks go wrong on different rows. And a tree that was grown without a row
cannot have memorised its label, which a network may have.
"""

import logging
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from bros_core._data import Split, row_blocks
from bros_core._recursion import stream_rng
from bros_core._tasks.cleaning.forest_sizing import FOREST_LEAF_ROWS, forest_size
from bros_core._tasks.cleaning.votes import ByRows
from bros_core._tasks.shared.labelled.classifier import Scaler

logger = logging.getLogger(__name__)


class Forest:
    def __init__(
        self, pool: Split, scaler: Scaler, targets: ByRows, *, classes: int, trees: int, seed: int
    ) -> None:
        """`targets` gives each class's probability for some rows of the pool."""
        # It adds about 140 MiB to the process, which other jobs need not pay.
        from sklearn.ensemble import RandomForestRegressor

        logger.info("Growing %d trees.", trees)
        self._pool, self._scaler = pool, scaler
        size, rng = forest_size(len(pool.y), pool.x[0].size, classes), stream_rng(seed, "forest")
        self.rows = np.sort(rng.permutation(len(pool.y))[: size.rows])
        """Those of the pool that the trees draw from."""
        parts = [self.rows[part] for part in row_blocks(size.rows, (pool.x[0].size + classes,))]
        self._model = RandomForestRegressor(
            trees,
            min_samples_leaf=FOREST_LEAF_ROWS,
            max_features=size.features_a_split,
            max_samples=size.rows_a_tree,
            oob_score=lambda *_: 0.0,
            n_jobs=torch.get_num_threads(),
            random_state=rng.integers(2**32),
        )
        with warnings.catch_warnings():
            # A row that every tree has seen gets no votes, and so is left to the networks.
            warnings.filterwarnings("ignore", "Some inputs do not have OOB scores")
            self._model.fit(
                np.concatenate([self._inputs(pool, rows) for rows in parts]),
                torch.cat([targets(rows).cpu() for rows in parts]).numpy(),
            )
        # Threads would add the trees up in any order, and change the last bits.
        self._model.n_jobs = 1

    def probabilities(self, split: Split, rows: NDArray[np.int64]) -> Tensor:
        return torch.from_numpy(self._model.predict(self._inputs(split, rows)))

    def out_of_bag(self, rows: NDArray[np.int64]) -> Tensor:
        """For rows of the pool, each from the trees that did not see it."""
        places = np.searchsorted(self.rows, rows).clip(max=len(self.rows) - 1)
        found = torch.from_numpy(self._model.oob_prediction_[places])
        if (unseen := self.rows[places] != rows).any():
            found[torch.from_numpy(unseen)] = self.probabilities(self._pool, rows[unseen])
        return found

    def tensors(self) -> dict[str, Tensor]:
        return tree_tensors(self._model.estimators_) | self._scaler.tensors()

    def _inputs(self, split: Split, rows: NDArray[np.int64]) -> NDArray[np.float32]:
        return self._scaler.transform(split.x[rows]).flatten(1).numpy()


def tree_tensors(trees: Iterable[Any]) -> dict[str, Tensor]:
    """All nodes, end to end. A leaf has feature -1, and its `left` is a row of `leaves`."""
    columns: dict[str, list[NDArray[np.generic]]] = {
        name: [] for name in ("roots", "feature", "threshold", "left", "right", "leaves")
    }
    nodes = leaves = 0
    for tree in (each.tree_ for each in trees):
        is_leaf = tree.children_left < 0
        left = np.where(is_leaf, leaves + is_leaf.cumsum() - 1, nodes + tree.children_left)
        columns["roots"].append(np.array([nodes], np.int32))
        columns["feature"].append(np.where(is_leaf, -1, tree.feature).astype(np.int32))
        columns["threshold"].append(tree.threshold)
        columns["left"].append(left.astype(np.int32))
        columns["right"].append((nodes + tree.children_right).astype(np.int32) * ~is_leaf)
        columns["leaves"].append(tree.value[is_leaf, :, 0].astype(np.float32))
        nodes, leaves = nodes + tree.node_count, leaves + is_leaf.sum()
    return {name: torch.from_numpy(np.concatenate(parts)) for name, parts in columns.items()}


def tree_votes(trees: Mapping[str, Tensor], x: Tensor) -> Tensor:
    """The mean of the leaves that each row reaches, in trees as `tree_tensors` has them."""
    nodes = trees["roots"].long().repeat(len(x), 1)
    while (inner := (features := trees["feature"][nodes].long()) >= 0).any():
        goes_left = x.gather(1, features.clamp(min=0)) <= trees["threshold"][nodes]
        nodes = trees["left"][nodes].where(goes_left, trees["right"][nodes]).where(inner, nodes)
    leaves = trees["left"][nodes].long()
    return functional.embedding_bag(leaves, trees["leaves"], mode="mean").double()
