"""From the sources' values in the rounds so far, to the next round's shares."""

from collections.abc import Callable, Sequence

import numpy as np

from bros_core._tasks.mixture.budget.epochs import Values

_STEP = 0.7


def standardized(values: Values, shares: Values) -> Values:
    """Centred, and scaled by their spread, both under the mixture."""
    centred = values - shares @ values
    return np.asarray(centred / (np.sqrt(shares @ centred**2) or 1))


def next_shares(
    tried: Sequence[Values], values: Sequence[Values], allowed: Callable[[Values], Values]
) -> Values:
    """A source's step is halved each time that its value changes sign."""
    scores = np.array(list(map(standardized, values, tried)))
    steps = _STEP / 2.0 ** (scores[1:] * scores[:-1] < 0).sum(0)
    return allowed(tried[-1] * np.exp(steps * scores[-1].clip(-1, 1)))
