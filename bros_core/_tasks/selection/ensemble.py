"""An ensemble of scores, since no one of them is the best on every pool.

A good row is on target and sound, so the score is the product of two chances. One logistic
regression tells held-out target rows from the pool. Another tells them from the same rows with
swapped answers. A single one would let a great similarity make up for a wrong answer.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, log_expit

Values = NDArray[np.float64]

_POOL_SAMPLE = 2000
_FOLDS = 4
_SHRINKAGE = 3e-4
_SOFT_LIMIT = 3.5
"""In standard deviations."""


def features(measured: Values) -> dict[str, Values]:
    """From `COLUMNS`. Higher is better in each."""
    similarity, coherence, loss, target_loss, slope = measured[:, :5].T
    loss = loss.clip(min=1e-3)
    return {
        "similarity": similarity,
        "coherence": coherence,
        "low_loss": -loss,
        "target_loss": -target_loss / loss,
        # A wrong answer has a large gradient, and so by chance a large slope.
        "slope": slope / loss,
    }


class Ensemble(NamedTuple):
    scores: Values
    """Of the pool."""
    weights: dict[str, float]
    held: Values
    corrupted: Values
    """These two are each from a fit that left the row out."""


def fit_ensemble(names: Sequence[str], *sets: dict[str, Values]) -> Ensemble:
    """The sets are the pool, the held rows and the corrupted ones."""
    raw = [np.stack([rows[name] for name in names], 1) for rows in sets]
    known = np.concatenate(raw[1:])
    spread = _SOFT_LIMIT * known.std(0) + 1e-12
    pool, held, corrupted = (np.tanh((rows - known.mean(0)) / spread) for rows in raw)
    sample = pool[np.linspace(0, len(pool) - 1, min(len(pool), _POOL_SAMPLE)).astype(int)]

    def fitted(rows: NDArray[np.bool_]) -> tuple[Callable[[Values], Values], Values]:
        on_target = _fit(np.concatenate([held[rows], corrupted[rows]]), sample, mixed=True)
        both = np.stack([on_target, _fit(held[rows], corrupted[rows], mixed=False)], 1)
        return lambda x: log_expit(x @ both[:-1] + both[-1]).sum(1), both[:-1].sum(1)

    folds, apart = np.arange(len(held)) % _FOLDS, np.zeros((2, len(held)))
    for fold in range(_FOLDS):
        score, out = fitted(folds != fold)[0], folds == fold
        apart[:, out] = score(held[out]), score(corrupted[out])
    score, weights = fitted(folds >= 0)
    shares = dict(zip(names, (weights / weights.sum()).tolist(), strict=True))
    return Ensemble(np.exp(score(pool)), shares, *np.exp(apart))


def _fit(good: Values, others: Values, *, mixed: bool) -> Values:
    """The weights, then the bias. None may be negative: a few rows could show that by chance.

    If good rows are `mixed` in with the others, the chance of the first set has a cap below 1. That
    is fitted too, or the curve would flatten to explain them.
    """

    def loss(found: Values) -> float:
        weights, bias, cap = found[:-2], found[-2], found[-1]
        kept = np.log(cap) + log_expit(good @ weights + bias).mean()
        refused = np.log1p(-cap * expit(others @ weights + bias)).mean()
        return float(_SHRINKAGE * weights @ weights - kept - refused) / 2

    count, caps = good.shape[1], (0.5 if mixed else 0.998, 0.999)
    bounds = [(1e-6, None)] * count + [(None, None), caps]
    found: Values = minimize(loss, [*[1] * count, 0, sum(caps) / 2], bounds=bounds).x[:-1]
    return found


def chance_above(good: Values, others: Values) -> float:
    """The AUROC."""
    ordered = np.sort(others)
    below = np.searchsorted(ordered, good, "left") + np.searchsorted(ordered, good, "right")
    return float(below.mean() / (2 * len(ordered)))
