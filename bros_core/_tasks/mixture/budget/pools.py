"""The sources as the proxy sees them: shrunk as the budget is, so that they repeat as often."""

from functools import lru_cache

import numpy as np

from bros_core._tasks.mixture.budget.copies import Integers, mixed
from bros_core._tasks.mixture.budget.corpus import Corpus
from bros_core._tasks.mixture.budget.epochs import Values
from bros_core._tasks.mixture.budget.model import Example, Ids, ProxyModel, content_of

_CACHED_ROWS = 2**15


class Pools:
    def __init__(
        self, corpus: Corpus, model: ProxyModel, held_out: Integers, ratio: float, seed: int
    ) -> None:
        """`ratio` is the proxy's tokens over the budget."""
        self._corpus, self._model = corpus, model
        self._read = lru_cache(_CACHED_ROWS)(self._read_anew)
        self._rows: list[Integers] = []
        self._lengths: list[Integers] = []
        self.too_small: list[int] = []
        """Sources whose one row is more than their share of the proxy's text."""
        for source, (own, size) in enumerate(zip(corpus.members, corpus.sizes, strict=True)):
            own = np.setdiff1d(own, held_out, assume_unique=True)
            # Copies stay or go together, in every source alike.
            own = own[np.argsort(mixed(corpus.firsts[own] + seed % 2**32), kind="stable")]
            own, lengths = self._first(own, corpus.lengths[own], max(2, ratio * size))
            self._rows.append(own)
            self._lengths.append(lengths)
            self.too_small += [source] * bool(lengths.sum() > 2 * ratio * size)

    def examples(self, tokens: Values, seed: int) -> list[Example]:
        """So many tokens of each source, shuffled. Like mixtures come in like order."""
        examples, keys = [], []
        for source, count in enumerate(tokens):
            own = self.of_source(source, count, seed)
            examples += own
            keys.append(np.random.default_rng([seed, source, 1]).random(len(own)))
        return [examples[place] for place in np.argsort(np.concatenate(keys))]

    def of_source(self, source: int, tokens: float, seed: int) -> list[Example]:
        """Whole passes, each in a new order, and then a part of one."""
        rng, rows = np.random.default_rng([seed, source]), list[Ids | Example]()
        while tokens >= 1:
            order = rng.permutation(len(self._rows[source]))
            own, lengths = self._rows[source][order], self._lengths[source][order]
            taken = zip(*self._first(own, lengths, tokens, least=0), strict=True)
            for row, length in taken:
                found = self._read(int(row))
                is_whole = isinstance(found, Example) or length == self._corpus.lengths[row]
                rows.append(found if is_whole else found[:length])  # type: ignore[arg-type]
            tokens -= lengths.sum()
        return self._model.packed(rows)

    def sample(self, source: int, tokens: float, seed: int) -> list[Example]:
        """Up to so many tokens, from many rows, with none twice and at least one example."""
        lengths = self._lengths[source]
        # A few long documents would not stand for their source.
        wanted = max(
            tokens, min(16 * lengths.mean(), 16 * tokens), 2 * lengths.mean(), lengths.max()
        )
        examples = self.of_source(source, min(lengths.sum(), wanted), seed)
        order = np.random.default_rng([seed, source, 2]).permutation(len(examples))
        count = 1 + np.cumsum([examples[place].length for place in order]).searchsorted(tokens)
        return [examples[place] for place in order[:count]]

    def _first(
        self, rows: Integers, lengths: Integers, tokens: float, least: int = 1
    ) -> tuple[Integers, Integers]:
        """Those nearest to so many tokens. Running text can end within a row."""
        if (last := int(np.cumsum(lengths).searchsorted(tokens))) == len(rows):
            return rows, lengths
        lengths, left = lengths[: last + 1].copy(), round(tokens - lengths[:last].sum())
        if not isinstance(self._read(int(rows[last])), Example):
            lengths[last] = left
        elif 2 * left < lengths[last] and last >= least:
            lengths = lengths[:last]
        return rows[: len(lengths)], lengths

    def _read_anew(self, row: int) -> Ids | Example:
        return self._model.read(content_of(self._corpus.rows.lines[row]))
