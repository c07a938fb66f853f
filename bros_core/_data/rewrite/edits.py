"""What is to change, and the check that it is meant for these rows."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base.checks import quoted
from bros_core._errors import DataError

if TYPE_CHECKING:
    from bros_core._data.arrays.labels import Labels

Warn = Callable[[str], None]
Changes = Mapping[int, str | None]
"""The new class of each row, counted among the rows that have a label. None drops the row."""

_OTHER_FILE = "Give the file that the job read, as it was then."


class Edit(NamedTuple):
    position: int
    """The row's `index` in a job's table."""
    label: str
    new_label: str | None
    """None drops the row."""


def checked_changes(
    edits: Sequence[Edit], labels: "Labels", positions: NDArray[np.int64] | None
) -> Changes:
    known = np.arange(len(labels.codes)) if positions is None else positions
    changes: dict[int, str | None] = {}
    for position, label, new in edits:
        row = int(known.searchsorted(position)) if 0 <= position <= known[-1] else None
        if row is None or known[row] != position:
            raise DataError(f"there is no labelled row with the index {position}. {_OTHER_FILE}")
        if (found := labels.names[labels.codes[row]]) != label:
            raise DataError(
                f"the row with the index {position} has the label {quoted(found)}, but had "
                f"{quoted(label)} in the job. {_OTHER_FILE}"
            )
        if changes.setdefault(row, new) != new:
            raise DataError(f"the row with the index {position} has two corrections. Keep one.")
    names, codes = labels.names, labels.codes
    return {row: new for row, new in sorted(changes.items()) if new != names[codes[row]]}


def example_rows(labels: "Labels", changes: Changes) -> dict[str, int]:
    """For each new class that the file has, the first row with its commonest spelling."""
    wanted = set(changes.values())
    codes, firsts, counts = np.unique(labels.codes, return_index=True, return_counts=True)
    ranked = np.lexsort((-firsts, counts))
    return {name: int(firsts[at]) for at in ranked if (name := labels.names[codes[at]]) in wanted}


def misplaced(place: str) -> DataError:
    return DataError(
        f"{place}: the label cannot be changed without touching other cells. Save the table "
        "again as plain CSV, and run the job on that."
    )
