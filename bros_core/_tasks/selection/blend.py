"""One score from several, since no one of them is the best on every pool.

A logistic regression on the scores' ranks learns to put held-out target rows above the same rows
with swapped answers, and above the pool. The same rows show how well each score does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_POOL_SAMPLE = 2000
_FOLDS = 4
_SHRINKAGE = 0.003


def features(measured: Values) -> dict[str, Values]:
    """From `COLUMNS`. Higher is better in each."""
    similarity, loss, target_loss, slope = measured[:, :4].T
    loss = loss.clip(min=1e-3)
    return {
        "similarity": similarity,
        "low_loss": -loss,
        "target_loss": -target_loss / loss,
        # A wrong answer has a large gradient, and so by chance a large slope.
        "slope": slope / loss,
    }


class Blend(NamedTuple):
    scores: Values
    """Of the pool."""
    weights: dict[str, float]
    held: Values
    spoiled: Values
    """These two are each from a fit that left the row out."""


def blend(names: Sequence[str], *sets: dict[str, Values]) -> Blend:
    """The sets are the pool, the held rows and the spoiled ones."""
    ordered = [np.sort(sets[0][name]) for name in names]

    def ranks(rows: dict[str, Values]) -> Values:
        pairs = zip(ordered, names, strict=True)
        return np.stack([_rank(pool, rows[name]) for pool, name in pairs], 1)

    pool, held, spoiled = map(ranks, sets)
    sample = pool[np.linspace(0, len(pool) - 1, min(len(pool), _POOL_SAMPLE)).astype(int)]
    weights, folds = _fit(held, spoiled, sample), np.arange(len(held)) % _FOLDS
    unseen = np.stack([_fit(held[folds != n], spoiled[folds != n], sample) for n in range(_FOLDS)])
    apart = ((rows * unseen[folds]).sum(1) for rows in (held, spoiled))
    return Blend(pool @ weights, dict(zip(names, weights.tolist(), strict=True)), *apart)


def _rank(ordered: Values, values: Values) -> Values:
    below = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return below / (2 * len(ordered))


def _fit(good: Values, *bad: Values) -> Values:
    """Weights that add up to 1. None may be negative: a few rows could show that by chance."""
    from scipy.optimize import minimize
    from scipy.special import expit

    rows = np.concatenate([good, *bad]) - 0.5
    signs = np.where(np.arange(len(rows)) < len(good), 1.0, -1.0)
    shares = np.concatenate([np.full(len(good), 1 / len(good)), *(_even(b, len(bad)) for b in bad)])
    signed = signs[:, None] * np.column_stack([rows, np.ones(len(rows))])
    shrunk = _SHRINKAGE * (np.arange(signed.shape[1]) < rows.shape[1])

    def loss(weights: Values) -> tuple[float, Values]:
        margins = signed @ weights
        value = shares @ np.logaddexp(0, -margins) + shrunk @ weights**2 / 2
        return value, shrunk * weights - (shares * expit(-margins)) @ signed

    bounds = [(1e-6, None)] * rows.shape[1] + [(None, None)]
    found: Values = minimize(loss, np.ones(len(bounds)), jac=True, bounds=bounds).x[:-1]
    return found / float(found.sum())


def _even(rows: Values, kinds: int) -> Values:
    return np.full(len(rows), 1 / (kinds * len(rows)))


def chance_above(good: Values, others: Values) -> float:
    """The AUROC."""
    return float(_rank(np.sort(others), good).mean())
