"""A dataset in which the reviewed rows have moved from the training rows to the trusted ones."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bros_core._data import Dataset, LabelledData, Reviewed, Split, gathered, listed
from bros_core._errors import DataError
from bros_core._reviews.proposals import drawn_at_random
from bros_core._reviews.table import Decisions

Data = TypeVar("Data", bound=Dataset)


def trusting(data: Data, decisions: Decisions) -> Data:
    if not decisions:
        return data
    if not isinstance(data, LabelledData):
        raise DataError("Only labelled examples can be reviewed.")
    train, positions = data.train, data.train.indexes
    if unknown := sorted(set(decisions) - set(positions[np.isin(positions, list(decisions))])):
        raise DataError(f"The data has no row with the index {listed(list(map(str, unknown)))}.")
    classes = {name: number for number, name in enumerate(data.classes)}
    if strange := sorted({label for label in decisions.values() if label is not None} - {*classes}):
        raise DataError(f"{listed(strange)} is not among the classes: {listed(data.classes)}.")
    if len(decisions) == len(positions):
        raise DataError("Every row has been reviewed, so none is left to judge.")

    sample = drawn_at_random(positions, decisions)

    def described(position: int) -> Reviewed:
        row, label = np.searchsorted(positions, position), decisions[position]
        name = None if train.ids is None else str(train.ids[row])
        number = None if label is None else classes[label]
        return Reviewed(position, name, int(train.y[row]), number, position in sample)

    # The fair sample comes first, since estimates are made from the first rows.
    reviewed = sorted(map(described, decisions), key=lambda row: (not row.random, row.position))
    labelled = [row for row in reviewed if row.label is not None]
    moved = np.searchsorted(positions, [row.position for row in labelled])
    labels = np.array([row.label for row in labelled], np.int64)
    left = np.flatnonzero(~np.isin(positions, list(decisions)))
    validation = data.validation
    if labelled:
        validation = _joined(validation, replace(train.take(moved), y=labels))
    train = replace(train.take(left), positions=positions[left])
    return replace(data, train=train, validation=validation, reviewed=tuple(reviewed))


def _joined(first: Split | None, second: Split) -> Split:
    if first is None:
        return second
    content = None
    if first.content is not None and second.content is not None:
        content = _stacked(first.content, second.content)
    return Split(_stacked(first.x, second.x), np.concatenate([first.y, second.y]), content=content)


def _stacked(*arrays: NDArray[Any]) -> NDArray[Any]:
    """Texts are bytes, filled up with zeros to the longest of their own split."""
    width, kind = max(each.shape[1] for each in arrays), np.result_type(*arrays)
    wide = (
        x if x.shape[1] == width else np.pad(x, [(0, 0), (0, width - x.shape[1])]) for x in arrays
    )
    return gathered(*((x.astype(kind, copy=False), np.arange(len(x))) for x in wide))
