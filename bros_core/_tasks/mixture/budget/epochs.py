"""How often a mixture repeats each source's text, and the nearest mixture within a limit."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

Values = NDArray[np.float64]
_ITERATIONS, _TOLERANCE = 300, 1e-4


class Epochs:
    """A source's epochs are how often its text is read, counting its copies in every source."""

    def __init__(
        self,
        sources: NDArray[np.int64],
        firsts: NDArray[np.int64],
        lengths: NDArray[np.int64],
        budget: int,
    ) -> None:
        """The first three are by row."""
        places = firsts, sources
        tokens = sparse.csr_array((lengths.astype(float), places))
        once = sparse.csr_array((np.ones(len(sources)), places))
        means = once.copy()
        means.data, once.data = tokens.data / once.data, np.ones(len(once.data))
        self.sizes: Values = tokens.sum(0)
        self.different: Values = means.sum(0)
        """Each source's tokens, with every set of copies within it counted once."""
        shared = (once.T @ tokens).toarray()
        self._matrix = shared / self.different[:, None] * (budget / self.sizes)
        self._evenest = self._least_repeated()
        self.least = float(self.of(self._evenest).max())
        """The lowest limit that some mixture keeps to."""

    def of(self, shares: Values) -> Values:
        return np.asarray(self._matrix @ shares)

    def headroom(self, shares: Values, limit: float) -> Values:
        """Factors by which all the shares could grow at once, and stay within the limit."""
        room = limit / self.of(shares).clip(min=1e-300)
        return np.asarray(np.where(self._matrix > 0, room[:, None], np.inf).min(0).clip(1, 1e12))

    def within(self, shares: Values, limit: float | None) -> Values:
        """The nearest by KL divergence. `limit` is at least `least`."""
        shares = shares / shares.sum()
        if limit is None or self.of(shares).max() <= limit:
            return np.asarray(shares)
        wanted, duals = np.log(shares + 1e-12), np.zeros(len(shares))
        reach = self._matrix / self._matrix.diagonal()[:, None]
        # Sources that are copies of each other would each take the whole step.
        damping = 1 / np.maximum(reach, reach.T).sum(1)
        for _ in range(_ITERATIONS):
            logits = wanted - duals @ reach
            shares = np.exp(logits - logits.max())
            shares /= shares.sum()
            moved = np.maximum(0, duals + damping * np.log(self.of(shares) / limit + 1e-300))
            if np.abs(moved - duals).max() < _TOLERANCE:
                break
            duals = moved
        over, room = self.of(shares) - limit, limit - self.of(self._evenest)
        mix = (over[over > 0] / (over + room.clip(min=0))[over > 0]).max(initial=0)
        return np.asarray((1 - mix) * shares + mix * self._evenest)

    def _least_repeated(self) -> Values:
        """As much as can be read with no source's text read twice, as shares."""
        alone = 1 / self._matrix.diagonal()
        found = optimize.linprog(-alone / alone.max(), self._matrix * alone, np.ones(len(alone)))
        shares = (found.x.clip(min=0) if found.success else 1) * alone
        return np.asarray(shares / shares.sum())
