"""The one pass over the sources: each row's length, its form and its copies."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bros_core._data import DomainRows, TextData, release
from bros_core._tasks.mixture.budget.copies import Copies, Integers, compared_bytes
from bros_core._tasks.mixture.budget.forms import form_of
from bros_core._tasks.mixture.budget.model import Example, ProxyModel, content_of

_BLOCK_BYTES = 2**19
# A pretrained model's tokenizer counts this much of the rows. The rest is estimated from that.
_COUNTED_BYTES = 2**24
_SAMPLED_ROWS, _ALL_SAMPLED_ROWS = 64, 2048


@dataclass(frozen=True)
class Corpus:
    names: Sequence[str]
    rows: DomainRows
    members: list[Integers]
    """Each source's rows."""
    lengths: Integers
    """Of each row, in the model's tokens."""
    is_estimated: bool
    firsts: Integers
    """For each row, the first that it is a copy or a near copy of."""
    forms: frozenset[str]
    target_firsts: Integers
    leaks: Integers
    """For each of the target's rows, a source that holds it, or -1."""

    @property
    def sizes(self) -> NDArray[np.float64]:
        return np.bincount(self.rows.domains, self.lengths).astype(float)


def members_of(rows: DomainRows) -> list[Integers]:
    order = np.argsort(rows.domains, kind="stable")
    return np.split(order, np.cumsum(np.bincount(rows.domains))[:-1])


def blocks_of(rows: DomainRows) -> list[range]:
    ends = rows.lines.ends
    bounds = ends.searchsorted(np.arange(_BLOCK_BYTES, ends[-1], _BLOCK_BYTES))
    bounds = np.unique([0, *bounds, len(ends)]).tolist()
    return list(map(range, bounds, bounds[1:]))


def sampled(rows: DomainRows, model: ProxyModel) -> list[list[Example]]:
    """A few examples of each source, from all over it."""

    def examples(row: int) -> list[Example]:
        found = model.read(content_of(rows.lines[row]))
        if isinstance(found, Example):
            return [found]
        # The next row fills up its last window.
        whole = np.resize(found, model.window * -(-len(found) // model.window) + 1)
        return list(model.windows(whole))

    members = members_of(rows)
    count = max(2, min(_SAMPLED_ROWS, _ALL_SAMPLED_ROWS // len(members)))
    places = (np.unique(np.linspace(0, len(own) - 1, count).astype(int)) for own in members)
    chosen = (own[at] for own, at in zip(members, places, strict=True))
    return [[each for row in own for each in examples(row)] for own in chosen]


def read_corpus(
    data: TextData, model: ProxyModel, target: Sequence[bytes], on_block: Callable[[], None]
) -> Corpus:
    rows, copies, forms = data.rows["train"], Copies(target), set[str]()
    members = members_of(rows)
    lengths, counted = _stored_lengths(data, members, len(model.separator)), _counted(rows, members)
    own = np.zeros(len(lengths), np.int64)
    for block in blocks_of(rows):
        lines = [rows.lines[row] for row in block]
        contents = list(map(content_of, lines))
        copies.add(list(map(compared_bytes, contents)), rows.domains[block.start : block.stop])
        for row, line, content in zip(block, lines, contents, strict=True):
            if counted[row]:
                forms.add(form_of(json.loads(line)))
            if counted[row] and model.is_pretrained:
                found = model.read(content)
                own[row] = found.length if isinstance(found, Example) else len(found)
        release(rows.lines.content)
        on_block()
    if model.is_pretrained:
        sums = (np.bincount(rows.domains, each * counted) for each in (own, lengths))
        estimates = (lengths * np.divide(*sums)[rows.domains]).round().astype(np.int64)
        lengths = np.where(counted, own, estimates)
    firsts, *of_target = copies.finish(rows.domains)
    is_estimated = model.is_pretrained and not counted.all()
    return Corpus(
        data.domains,
        rows,
        members,
        lengths.clip(min=1),
        is_estimated,
        firsts,
        frozenset(forms),
        *of_target,
    )


def _stored_lengths(data: TextData, members: list[Integers], separator: int) -> Integers:
    starts = data.rows["train"].starts
    lengths = np.zeros(len(starts), np.int64)
    for own, tokens in zip(members, data.train.values(), strict=True):
        lengths[own] = np.diff(starts[own], append=len(tokens) + separator)
    return lengths.clip(min=1)


def _counted(rows: DomainRows, members: list[Integers]) -> NDArray[np.bool_]:
    """All the rows of a small corpus. Of a large one, as much of each source."""
    sizes, counted = np.diff(rows.lines.ends, prepend=0), np.zeros(len(rows.lines), bool)
    for own in members:
        stride = -(-int(sizes[own].sum()) * len(members) // _COUNTED_BYTES)
        counted[own[:: stride if rows.lines.ends[-1] > _COUNTED_BYTES else 1]] = True
    return counted
