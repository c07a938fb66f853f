"""The one pass over the sources: each row's length, its form and its copies."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from bros_core._data import DomainRows, TextData, release
from bros_core._tasks.mixture.budget.copies import Copies, Integers, compared_bytes
from bros_core._tasks.mixture.budget.forms import form_of
from bros_core._tasks.mixture.budget.model import Example, ProxyModel, content_of, is_running_text

_BLOCK_BYTES = 2**19
# So much of the rows is read as the model reads it. The rest is estimated from that.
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
    learned: NDArray[np.float64]
    """The share of each source's tokens that carry loss."""
    changes: NDArray[np.uint8]
    """Of each row that was counted."""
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


def usual_length(rows: DomainRows, model: ProxyModel) -> float:
    """Of an example, from a few rows of each source."""

    def length(row: int) -> int:
        content = content_of(rows.lines[row])
        found = None if is_running_text(content) else model.read(content)
        return found.length if isinstance(found, Example) else model.window

    members = members_of(rows)
    count = max(2, min(_SAMPLED_ROWS, _ALL_SAMPLED_ROWS // len(members)))
    places = (np.unique(np.linspace(0, len(own) - 1, count).astype(int)) for own in members)
    return fmean(fmean(map(length, own[at])) for own, at in zip(members, places, strict=True))


def read_corpus(
    data: TextData, model: ProxyModel, target: Sequence[bytes], on_block: Callable[[], None]
) -> Corpus:
    rows, copies, forms = data.rows["train"], Copies(target), set[str]()
    members = members_of(rows)
    lengths, counted = _stored_lengths(data, members, len(model.separator)), _counted(rows, members)
    own, learned = np.zeros((2, len(lengths)), np.int32)
    changes = np.zeros(len(lengths), np.uint8)
    for block in blocks_of(rows):
        lines = [rows.lines[row] for row in block]
        contents = list(map(content_of, lines))
        copies.add(list(map(compared_bytes, contents)), rows.domains[block.start : block.stop])
        for row, line, content in zip(block, lines, contents, strict=True):
            if not counted[row]:
                continue
            forms.add(form_of(json.loads(line)))
            if isinstance(found := model.read(content), Example):
                own[row], learned[row], changes[row] = found[2:]
            else:
                own[row] = learned[row] = len(found)
        release(rows.lines.content)
        on_block()
    if model.is_pretrained:
        sums = (np.bincount(rows.domains, each * counted) for each in (own, lengths))
        estimates = (lengths * np.divide(*sums)[rows.domains]).round().astype(np.int64)
        lengths = np.where(counted, own, estimates)
    firsts, *of_target = copies.finish(rows.domains)
    is_estimated = model.is_pretrained and not counted.all()
    shares = np.bincount(rows.domains, learned) / np.bincount(rows.domains, own).clip(min=1)
    counts = lengths.clip(min=1), is_estimated, shares, changes[counted]
    return Corpus(data.domains, rows, members, *counts, firsts, frozenset(forms), *of_target)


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
