"""From the measures of the pool to each method's choice, and how far to trust it."""

from collections.abc import Iterator
from typing import get_args

import numpy as np
from numpy.typing import NDArray

from bros_core._tasks.selection.definition import Method
from bros_core._tasks.selection.ensemble import Values, chance_above, features, fit_ensemble
from bros_core._tasks.selection.pool import PoolFacts
from bros_core._training import change_warnings

_SIMPLE = ("similarity", "coherence", "low_loss", "target_loss")
_METHODS = get_args(Method)
_DOUBTFUL, _LOPSIDED = 0.6, 3


class Ranking:
    def __init__(self, measured: list[Values], has_z: bool, rng: np.random.Generator) -> None:
        """`measured` is of the pool, the held rows and the corrupted ones."""
        self._measured, sets = measured, list(map(features, measured))
        without_z = fit_ensemble(_SIMPLE, *sets)
        whole = fit_ensemble((*_SIMPLE, "slope"), *sets) if has_z else without_z
        self._judged = {name: [rows[name] for rows in sets] for name in whole.weights}
        for name, found in (("without_z", without_z), ("blend", whole)):
            self._judged[name] = [found.scores, found.held, found.corrupted]
        self.scores = {name: rows[0] for name, rows in self._judged.items() if name in _METHODS}
        self.scores["random"] = rng.random(len(measured[0]))
        self.metrics = {f"blend_weight/{name}": share for name, share in whole.weights.items()}
        for name, (pool, held, corrupted) in self._judged.items():
            self.metrics[f"auroc_wrong/{name}"] = chance_above(held, corrupted)
            self.metrics[f"auroc_pool/{name}"] = chance_above(held, pool)

    def best(self, method: str, count: int, facts: PoolFacts) -> NDArray[np.int64]:
        """Best first. Of rows that say the same, only the first can be chosen."""
        order = np.argsort(-self.scores[method], kind="stable")
        return np.extract(facts.original[order] == order, order)[:count]

    def warnings(self, method: str, chosen: NDArray[np.int64]) -> Iterator[str]:
        pool, held, _ = self._measured
        yield from change_warnings(pool[:, -1], "the pool's")
        if self.metrics.get(f"auroc_wrong/{method}", 1) < _DOUBTFUL:
            yield (
                f"On held-out target rows, the score '{method}' hardly tells a right answer from a "
                "swapped one. It may choose wrong answers. A stronger model may do better."
            )
        ours, theirs = np.median(pool[chosen, -2]), np.median(held[:, -2])
        if max(ours, theirs) > _LOPSIDED * max(1, min(ours, theirs)):
            yield (
                f"The chosen answers have about {ours:.0f} tokens, and the target's {theirs:.0f}. "
                "Check that the pool has rows like the target's."
            )
