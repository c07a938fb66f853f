"""What can make a result misleading, for each training row and in words."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._data import counted
from bros_core._tasks.cleaning.ensemble.pool import Integers
from bros_core._training import Metrics, Table

Flags = NDArray[np.bool_]

_WORDS = {
    "repeat": ("repeated_rows", "repeating an earlier one"),
    "near repeat": ("near_repeated_rows", "nearly repeating an earlier one"),
    "conflict": ("conflicting_rows", "with a repeat that has another label"),
    "in validation": ("rows_in_validation", "shared with validation"),
    "in test": ("rows_in_test", "shared with test, which flatters the test accuracy"),
    "outlier": ("outlier_rows", "unlike all others, and so hard to judge"),
}


class Remarks(NamedTuple):
    flags: Mapping[str, Flags]
    first: Integers
    """For each row, the earliest that it repeats or nearly repeats, or itself."""

    def columns(self, positions: Integers) -> Table:
        notes: list[list[str]] = [[] for _ in self.first]
        for name, flags in self.flags.items():
            for row in np.flatnonzero(flags):
                notes[row].append(name)
        pairs = enumerate(zip(self.first.tolist(), positions[self.first].tolist(), strict=True))
        return {
            "remarks": [", ".join(own) or None for own in notes],
            "repeat_of": [None if first == row else position for row, (first, position) in pairs],
        }

    def metrics(self) -> Metrics:
        return {_WORDS[name][0]: int(flags.sum()) for name, flags in self.flags.items()}

    def warnings(self) -> Iterator[str]:
        counts = {name: int(flags.sum()) for name, flags in self.flags.items()}
        if found := [f"{count:,} {_WORDS[name][1]}" for name, count in counts.items() if count]:
            rows = counted(len(self.first), "training row")
            yield f"The {rows} include {'; '.join(found)}. The column 'remarks' says which."


def remark(
    prints: Integers,
    clusters: Integers,
    labels: Integers,
    rows: int,
    in_test: Flags,
    outlying: Flags,
) -> Remarks:
    """The first three cover the `rows` training rows and then the trusted ones.

    Rows with the same `prints` are the same, and those of one `clusters` the same or nearly.
    """
    own = np.arange(rows)
    same, (first, family) = _firsts(prints)[0][:rows], _firsts(clusters)
    mixed, trusted = np.zeros((2, len(clusters)), bool)
    mixed[family[labels != labels[first]]] = trusted[family[rows:]] = True
    flags = {
        "repeat": same != own,
        "near repeat": (same == own) & (first[:rows] != own),
        "conflict": mixed[family[:rows]],
        "in validation": trusted[family[:rows]],
        "in test": in_test,
        "outlier": outlying,
    }
    return Remarks(flags, np.where(same != own, same, first[:rows]))


def _firsts(keys: Integers) -> tuple[Integers, Integers]:
    _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
    return first[codes], codes
