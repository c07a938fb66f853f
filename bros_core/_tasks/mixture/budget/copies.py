"""Finds rows that are copies or near copies, by MinHash, and target text that is in a source."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data import SYSTEM, Sample, Spool, row_blocks

Integers = NDArray[np.int64]

# One hash of each six bytes, of which each bin keeps its least. Four bins make a band.
_SHINGLE, _BINS, _EMPTY = 6, 48, 2**16 - 1
_ALIKE, _ALIKE_TO_FIRST = 0.65, 0.5
# A passage is known by the 40 bytes after one shingle in eight.
_PASSAGE, _ONE_IN = 40, 8
_ODD = np.uint64(0x9E3779B97F4A7C15)


def compared_bytes(content: Sample | list[int]) -> bytes:
    """Letter case, spacing, tools and a system prompt do not count."""
    if isinstance(content, list):
        return np.array(content, np.uint32).tobytes().ljust(_SHINGLE)
    text = " ".join(turn.text for turn in content.turns if turn.role != SYSTEM)
    return " ".join(text.casefold().split()).encode().ljust(_SHINGLE)


def mixed(values: NDArray[Any]) -> NDArray[np.uint64]:
    """A hash of each number."""
    hashed = values.astype(np.uint64) * _ODD
    hashed ^= hashed >> np.uint64(29)
    hashed *= _ODD
    return hashed


class Shingles:
    """Of some rows at once."""

    def __init__(self, texts: Sequence[bytes]) -> None:
        lengths, joined = np.array(list(map(len, texts))), b"".join(texts) + bytes(8)
        self._count = len(texts)
        self._words = np.ndarray(len(joined) - 8, "<u8", joined, strides=(1,))
        self._rows = np.repeat(np.arange(len(texts), dtype=np.int32), lengths)
        self._left = np.cumsum(lengths, dtype=np.int32)[self._rows]
        self._left -= np.arange(len(self._rows), dtype=np.int32)
        self._hashes = mixed(self._words & np.uint64(2 ** (8 * _SHINGLE) - 1))

    def signatures(self) -> NDArray[np.uint16]:
        bins = ((self._hashes >> np.uint64(48)).astype(np.int32) * _BINS) >> 16
        values = (self._hashes >> np.uint64(32)).astype(np.uint16)
        values[self._left < _SHINGLE] = _EMPTY
        found = np.full(self._count * _BINS, _EMPTY, np.uint16)
        np.minimum.at(found, self._rows * _BINS + bins, values)
        return found.reshape(-1, _BINS)

    def passages(self) -> tuple[NDArray[np.uint64], NDArray[np.int32]]:
        """Their hashes, and their rows."""
        is_start = (self._hashes >> np.uint64(24)) & np.uint64(_ONE_IN - 1) == 0
        starts = np.flatnonzero(is_start & (self._left >= _PASSAGE))
        hashes = np.zeros(len(starts), np.uint64)
        for offset in range(0, _PASSAGE, 8):
            hashes = mixed(hashes ^ self._words[starts + offset])
        return hashes, self._rows[starts]


class Copies:
    """Is given the sources' rows in order. The target's are given first."""

    def __init__(self, target: Sequence[bytes]) -> None:
        self._signatures, self._targets = Spool(), len(target)
        self._own = np.zeros((0, _BINS), np.uint16)
        self._passages, self._owners = np.zeros(0, np.uint64), np.zeros(0, np.int32)
        if target:
            self._own = (shingles := Shingles(target)).signatures()
            self._passages, self._owners = shingles.passages()
        self._known = np.unique(self._passages)
        self._found_in = np.full(len(self._known), -1)

    def add(self, texts: Sequence[bytes], sources: Integers) -> None:
        shingles = Shingles(texts)
        self._signatures.write(shingles.signatures().tobytes())
        if len(self._known):
            hashes, rows = shingles.passages()
            places = self._known.searchsorted(hashes).clip(max=len(self._known) - 1)
            same = self._known[places] == hashes
            self._found_in[places[same]] = sources[rows[same]]

    def finish(self, sources: Integers) -> tuple[Integers, Integers, Integers]:
        """For each row, and each of the target's, the first that is like it.

        Then for each of the target's a source that holds it, or -1.
        """
        self._signatures.write(self._own.tobytes())
        firsts = _firsts(self._signatures.array(np.uint16).reshape(-1, _BINS))
        own, leaks = firsts[len(sources) :], np.full(self._targets, -1)
        holders = self._found_in[self._known.searchsorted(self._passages)]
        found, total = (
            np.bincount(rows, minlength=self._targets)
            for rows in (self._owners[holders >= 0], self._owners)
        )
        leaks[self._owners[holders >= 0]] = holders[holders >= 0]
        leaks[(found < 2) | (2 * found < total)] = -1
        leaks[own < len(sources)] = sources[own[own < len(sources)]]
        return firsts[: len(sources)], own, leaks


def _firsts(signatures: NDArray[np.uint16]) -> Integers:
    rows = np.arange(len(signatures))
    bands, parents, whole = signatures.view(np.uint64), rows.copy(), np.zeros(len(rows), np.uint64)
    for band in range(bands.shape[1] + 1):
        # A short row's bands are nearly empty, so the last key is its whole signature.
        keys = np.array(bands[:, band]) if band < bands.shape[1] else whole
        whole = mixed(whole ^ keys)
        _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
        tried = np.flatnonzero((candidates := firsts[kinds]) < parents)
        alike = tried[_likeness(signatures, tried, candidates[tried]) >= _ALIKE]
        parents[alike] = candidates[alike]
    roots = parents
    while not np.array_equal(further := roots[roots], roots):
        roots = further
    # A chain of small changes may end far from where it began.
    chained = np.flatnonzero(roots != parents)
    far = chained[_likeness(signatures, chained, roots[chained]) < _ALIKE_TO_FIRST]
    roots[far] = parents[far]
    return roots


def _likeness(signatures: NDArray[np.uint16], ones: Integers, others: Integers) -> NDArray[Any]:
    """Estimates the Jaccard index of each pair."""
    found = np.zeros(len(ones))
    for part in row_blocks(len(ones), (_BINS,)):
        one, other = signatures[ones[part]], signatures[others[part]]
        filled = (one != _EMPTY) | (other != _EMPTY)
        found[part] = ((one == other) & filled).sum(1) / filled.sum(1).clip(min=1)
    return found
