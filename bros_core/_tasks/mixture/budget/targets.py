"""The text that a mixture is for: a part to search with, and a part that only the check sees."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bros_core._data import DomainRows, TextData, listed
from bros_core._errors import SpecError
from bros_core._tasks.mixture.budget.copies import Integers, mixed
from bros_core._tasks.mixture.budget.corpus import Corpus, members_of
from bros_core._tasks.mixture.budget.epochs import Values
from bros_core._tasks.mixture.budget.model import Example, ProxyModel, content_of
from bros_core._tasks.mixture.definition import Mixture

_CHECKED_SHARE, _HELD_OUT_SHARE, _MOST_LEAKED = 1 / 3, 0.1, 0.5
_LEAST_TOKENS, _BYTES_A_TOKEN = 512, 4


class Target(NamedTuple):
    """Its loss is the weighted mean of its parts' mean token losses."""

    names: Sequence[str]
    weights: Values
    examples: list[Example]
    parts: Integers
    """Each example's."""

    @classmethod
    def of(cls, weights: dict[str, float], examples: Sequence[list[Example]]) -> "Target":
        own = np.array(list(weights.values()))
        parts = np.repeat(np.arange(len(own)), list(map(len, examples)))
        return cls(list(weights), own / own.sum(), [e for part in examples for e in part], parts)

    @property
    def example_weights(self) -> Values:
        learned = np.array([each.learned for each in self.examples])
        return np.asarray(learned * (self.weights / np.bincount(self.parts, learned))[self.parts])

    def part_losses(self, losses: Values) -> Values:
        return np.asarray(np.bincount(self.parts, losses * self.example_weights) / self.weights)


class Targets:
    """It takes up to `tokens` of them all, at random."""

    def __init__(
        self, data: TextData, mixture: Mixture, model: ProxyModel, tokens: int, seed: int
    ) -> None:
        self._data, self._model, self._seed = data, model, seed
        self._is_named = bool(mixture.target)
        names = list(dict.fromkeys(mixture.target or data.validation or data.train))
        self._weights = dict(zip(names, mixture.target_weights or [1.0] * len(names), strict=True))
        self._each = max(_LEAST_TOKENS, tokens // len(names))
        self._rows = self._drawn("validation", names) if data.validation else []
        self.held_out = np.zeros(0, np.int64)
        """The sources' rows that the proxy must not train on."""
        self.warnings: list[str] = []

    def contents(self) -> Iterable[str]:
        """The lines of a target that was given, for the sources to be searched for."""
        return (self._data.rows["validation"].lines[row] for own in self._rows for row in own)

    def divided(self, corpus: Corpus) -> tuple[Target, Target]:
        """For the search, and for the check."""
        rows = self._data.rows.get("validation", corpus.rows)
        groups = self._given(corpus) if self._data.validation else self._held_out(corpus)
        halves = {}
        for name, (own, firsts) in groups.items():
            if found := self._halves(rows, own, firsts):
                halves[name] = found
        if small := [name for name in self._weights if name not in halves]:
            reason = f"{listed(small)} has too little text to hold a part of it out"
            if self._is_named or not halves:
                raise SpecError("mixture.target", f"{reason}. Give the target more rows")
            self.warnings.append(f"{reason}, so it is no part of the target.")
        weights = {name: self._weights[name] for name in halves}
        search, check = (Target.of(weights, own) for own in zip(*halves.values(), strict=True))
        return search, check

    def tested(self) -> Target | None:
        if not (test := self._data.test):
            return None
        is_alike = self._weights.keys() <= test.keys()
        weights = self._weights if is_alike else dict.fromkeys(test, 1.0)
        rows, drawn = self._data.rows["test"], self._drawn("test", list(weights))
        examples = dict(zip(weights, (self._examples(rows, own) for own in drawn), strict=True))
        weights = {name: weight for name, weight in weights.items() if examples[name]}
        return Target.of(weights, [examples[name] for name in weights]) if weights else None

    def _drawn(self, split: str, names: list[str]) -> list[Integers]:
        rows, rng = self._data.rows[split], np.random.default_rng(self._seed)
        members = dict(zip(self._data.splits[split], members_of(rows), strict=True))
        sizes = np.diff(rows.lines.ends, prepend=0)
        most = self._each * (_BYTES_A_TOKEN if self._model.vocabulary > 256 else 1.2)
        shuffled = (rng.permutation(members[name]) for name in names)
        return [own[: max(3, 1 + np.cumsum(sizes[own]).searchsorted(most))] for own in shuffled]

    def _given(self, corpus: Corpus) -> dict[str, tuple[Integers, Integers]]:
        groups, bounds = {}, np.cumsum([0, *map(len, self._rows)])
        for name, own, start in zip(self._weights, self._rows, bounds, strict=False):
            leaks, firsts = (
                a[start : start + len(own)] for a in (corpus.leaks, corpus.target_firsts)
            )
            kept = leaks < 0 if (leaks >= 0).mean() <= _MOST_LEAKED else np.ones(len(own), bool)
            groups[name] = own[kept], firsts[kept]
            if count := int((leaks >= 0).sum()):
                holders = listed([corpus.names[source] for source in np.unique(leaks[leaks >= 0])])
                result = "They were left out of the target."
                if kept.all():
                    result = (
                        "So many cannot be left out, and the search may reward memorising them."
                    )
                self.warnings.append(
                    f"{count:,} of {len(own):,} rows of the target {listed([name])} are also in "
                    f"{holders}. {result} The source keeps them, and will flatter any later test."
                )
        return groups

    def _held_out(self, corpus: Corpus) -> dict[str, tuple[Integers, Integers]]:
        groups = {}
        for name in self._weights:
            own = corpus.members[corpus.names.index(name)]
            kinds, places = np.unique(corpus.firsts[own], return_index=True)
            order = np.argsort(mixed(kinds + self._seed % 2**32))
            lengths = corpus.lengths[own[places[order]]]
            most = min(self._each, max(_LEAST_TOKENS, _HELD_OUT_SHARE * lengths.sum()))
            taken = order[: min(max(2, 1 + np.cumsum(lengths).searchsorted(most)), len(kinds) // 2)]
            groups[name] = own[places[taken]], kinds[taken]
        kinds = np.concatenate([firsts for _, firsts in groups.values()])
        self.held_out = np.flatnonzero(np.isin(corpus.firsts, kinds))
        # Another source's target may be all the text that this one has.
        emptied = [own for own in corpus.members if np.isin(own, self.held_out).all()]
        self.held_out = np.setdiff1d(self.held_out, np.concatenate([self.held_out[:0], *emptied]))
        return groups

    def _halves(
        self, rows: DomainRows, own: Integers, firsts: Integers
    ) -> tuple[list[Example], list[Example]] | None:
        """Copies stay on one side. One or two documents are divided within themselves."""
        kinds = firsts[np.sort(np.unique(firsts, return_index=True)[1])]
        if len(kinds) > 2:
            checked = np.isin(firsts, kinds[: round(_CHECKED_SHARE * len(kinds))])
            search, check = (self._examples(rows, own[side]) for side in (~checked, checked))
        else:
            examples = self._examples(rows, own)
            count = max(1, round(_CHECKED_SHARE * len(examples)))
            search, check = examples[count:], examples[:count]
        return (search, check) if search and check else None

    def _examples(self, rows: DomainRows, own: Integers) -> list[Example]:
        return self._model.packed([self._model.read(content_of(rows.lines[row])) for row in own])
