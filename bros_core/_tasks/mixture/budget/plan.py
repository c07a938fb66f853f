"""Which whole rows make up the budget, and the order in which they are written."""

from collections.abc import Iterator

import numpy as np

from bros_core._tasks.mixture.budget.copies import Integers
from bros_core._tasks.mixture.budget.corpus import Corpus
from bros_core._tasks.mixture.budget.epochs import Values

_BLOCK_ROWS = 4096


class Plan:
    """Each source gives whole passes, and then its first rows in the order of `Dataset.shuffle`."""

    def __init__(self, corpus: Corpus, wanted: Values, most: Values, seed: int) -> None:
        """`wanted` and `most` are each source's tokens."""
        self._corpus, self.seed = corpus, seed
        self.rows, self.tokens = np.zeros((2, len(wanted)), np.int64)
        self.bytes, missing = 0, 0.0
        sizes = np.diff(corpus.rows.lines.ends, prepend=0) + 1
        # Larger sources make up for what the smaller ones were rounded by.
        for source in np.argsort(wanted):
            order = self._order(source)
            ends = np.cumsum(np.r_[0, corpus.lengths[order]])
            aim = wanted[source] + np.clip(missing, -wanted[source] / 2, wanted[source] / 2)
            passes, left = divmod(min(aim, most[source]), ends[-1])
            fitting = ends[ends <= most[source] - passes * ends[-1] + 1e-6]
            count = int(np.abs(fitting - left).argmin())
            self.rows[source] = int(passes) * len(order) + count
            self.tokens[source] = int(passes) * ends[-1] + ends[count]
            self.bytes += int(passes) * int(sizes[order].sum()) + int(sizes[order[:count]].sum())
            missing += wanted[source] - self.tokens[source]

    def blocks(self) -> Iterator[Integers]:
        """Of rows. Each has its share of every source, and a source repeats only after a pass."""
        rng = np.random.default_rng([self.seed, 1])
        count, offsets = -(-int(self.rows.sum()) // _BLOCK_ROWS), rng.random(len(self.rows))
        passes = [self._passes(source) for source in range(len(self.rows))]
        waiting, taken = [np.zeros(0, np.int64)] * len(self.rows), np.zeros_like(self.rows)
        for number in range(1, count + 1):
            due, block = (self.rows * (number / count) + offsets).astype(np.int64), []
            for source in np.flatnonzero(due > taken):
                size = due[source] - taken[source]
                while len(waiting[source]) < size:
                    waiting[source] = np.concatenate([waiting[source], next(passes[source])])
                block.append(waiting[source][:size])
                waiting[source] = waiting[source][size:]
            taken = due
            yield rng.permutation(np.concatenate([waiting[0][:0], *block]))

    def _order(self, source: int) -> Integers:
        own = self._corpus.members[source]
        return own[np.random.default_rng(self.seed).permutation(len(own))]

    def _passes(self, source: int) -> Iterator[Integers]:
        own, rng = self._corpus.members[source], np.random.default_rng([self.seed, 2, source])
        whole, left = divmod(int(self.rows[source]), len(own))
        yield from (rng.permutation(own) for _ in range(whole))
        yield rng.permutation(self._order(source)[:left])
