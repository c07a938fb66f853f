"""MixMin, by Thudi and others: the best mixture of cheap models, one a source, for the target.

The models are trigrams of the tokens that carry loss.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._tasks.mixture.budget.copies import mixed
from bros_core._tasks.mixture.budget.epochs import Values
from bros_core._tasks.mixture.budget.model import Example
from bros_core._tasks.mixture.budget.targets import Target
from bros_core._training import IGNORED

_PRIOR, _ITERATIONS, _MOST_VALUES = 3, 60, 2**24

_Keys = list[tuple[NDArray[np.uint64], NDArray[np.uint64]]]


def mixmin(
    sources: Iterable[Sequence[Example]],
    count: int,
    target: Target,
    vocabulary: int,
    allowed: Callable[[Values], Values],
) -> Values:
    """`allowed` gives the nearest shares that may be used."""
    learned = np.array([each.learned for each in target.examples])
    weights = np.repeat(target.example_weights / learned, learned)
    kept = slice(None, None, 1 + len(weights) * count // _MOST_VALUES)
    wanted = [(context[kept], gram[kept]) for context, gram in _keys(target.examples)]
    chances = np.stack([_chances(_keys(own), wanted, vocabulary) for own in sources], 1)
    shares = np.full(count, 1 / count)
    for _ in range(_ITERATIONS):
        shares = allowed(shares * ((weights[kept] / (chances @ shares)) @ chances))
    return shares


def _keys(examples: Sequence[Example]) -> _Keys:
    """For no token before it, one and two: a hash of each token's context, and of both."""
    start = np.array([IGNORED, IGNORED])
    tokens = np.concatenate([start, *(part for each in examples for part in (start, each.targets))])
    places = np.flatnonzero(tokens != IGNORED)
    context, keys = np.zeros(len(places), np.uint64), []
    for back in (1, 2, 0):
        keys.append((context, mixed(context + tokens[places].astype(np.uint64))))
        context = mixed(context + (tokens[places - back] - IGNORED + 1).astype(np.uint64))
    return keys


def _chances(seen: _Keys, wanted: _Keys, vocabulary: int) -> Values:
    """Each order has the one below it as its prior."""
    chances: Any = 1 / vocabulary
    for own, asked in zip(seen, wanted, strict=True):
        contexts, grams = map(_counts, own, asked)
        chances = (grams + _PRIOR * chances) / (contexts + _PRIOR)
    return np.asarray(chances)


def _counts(seen: NDArray[np.uint64], asked: NDArray[np.uint64]) -> NDArray[Any]:
    ordered = np.sort(seen)
    return np.asarray(ordered.searchsorted(asked, "right") - ordered.searchsorted(asked))
