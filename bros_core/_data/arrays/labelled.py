"""Joining splits, whatever they were read from, into one labelled dataset."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bros_core._data.arrays.features import checked_features, common_dtype
from bros_core._data.arrays.labels import Labels, labels_from_array, sorted_classes
from bros_core._data.base.checks import listed, located, name_key, quoted
from bros_core._data.base.spool import cast
from bros_core._data.base.types import LabelledData, Split, by_split
from bros_core._errors import DataError


@dataclass(frozen=True)
class RawSplit:
    """A split that is sound by itself and has not yet been compared with the others."""

    x: NDArray[Any]
    labels: Labels
    ids: NDArray[np.str_] | None = None
    columns: tuple[str, ...] = ()
    positions: NDArray[np.int64] | None = None
    content: NDArray[np.uint8] | None = None
    aspects: NDArray[np.float32] | None = None
    texts: NDArray[np.uint8] | None = None
    spans: NDArray[np.int64] | None = None


def from_arrays(
    train: tuple[ArrayLike, ArrayLike],
    validation: tuple[ArrayLike, ArrayLike] | None = None,
    test: tuple[ArrayLike, ArrayLike] | None = None,
) -> LabelledData:
    """Make a dataset, checked as files are. Arrays that need no cast are shared.

    Args:
        train: A pair of features and labels.
        validation: The trusted pair.
        test: The test pair.
    """
    splits = {}
    for name, pair in by_split(train, validation, test).items():
        with located(name):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise DataError("give the features and the labels as a pair: (x, y).")
            # Data frames are matched by column name, as CSV files are.
            columns = tuple(map(str, getattr(pair[0], "columns", ())))
            splits[name] = raw_split(_as_array(pair[0], "x"), _as_array(pair[1], "y"), columns)
    return join_splits(splits)


def _as_array(values: ArrayLike, name: str) -> NDArray[Any]:
    if np.ma.is_masked(values):
        raise DataError(f"{name} has masked values. Fill them in or remove their rows.")
    try:
        return np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise DataError(f"{name} cannot be made into an array: {error}") from None


def raw_split(x: NDArray[Any], y: NDArray[Any], columns: tuple[str, ...] = ()) -> RawSplit:
    x = checked_features(x)
    if y.shape[:1] != x.shape[:1]:
        raise DataError(f"x has {len(x):,} rows but y has shape {y.shape}. Give each row a label.")
    return RawSplit(x, labels_from_array(y), columns=columns)


def join_splits(raw: dict[str, RawSplit]) -> LabelledData:
    train = raw["train"]
    known = train.labels.names
    raw = {name: replace(each, labels=respelled(each.labels, known)) for name, each in raw.items()}
    features = {}
    for name, split in raw.items():
        with located(name):
            features[name] = _aligned_features(split, train)
    with located(f"labels of {' and '.join(raw)}"):
        classes = sorted_classes(name for split in raw.values() for name in split.labels.names)
    if len(set(train.labels.names)) < 2:
        raise DataError(
            f"train: every row has the label {quoted(train.labels.names[0])}. "
            "At least two classes are needed."
        )
    for name, split in raw.items():
        with located(name):
            _check_shared_class(split, train)
    dtype = common_dtype(list(features.values()))
    position = {name: index for index, name in enumerate(classes)}
    splits = {}
    for name, split in raw.items():
        positions = np.array([position[label] for label in split.labels.names], dtype=np.int64)
        y = positions[split.labels.codes]
        shown = split.content, split.aspects, split.texts, split.spans
        splits[name] = Split(cast(features[name], dtype), y, split.ids, split.positions, *shown)
    return LabelledData(
        classes, splits["train"], splits.get("validation"), splits.get("test"), train.columns
    )


def respelled(labels: Labels, known: Iterable[str]) -> Labels:
    """Another split's TRUE or Cat. is train's True or cat, if train has just one such class."""
    spellings = defaultdict(set)
    for name in known:
        spellings[_loose(name)].add(name)
    names = [
        min(same) if len(same := spellings[_loose(name)]) == 1 else name for name in labels.names
    ]
    return Labels(names, labels.codes)


def _loose(label: str) -> str:
    return name_key(label).strip("'\".") or label


def _check_shared_class(split: RawSplit, train: RawSplit) -> None:
    ours, theirs = sorted(set(split.labels.names)), sorted(set(train.labels.names))
    if set(ours).isdisjoint(theirs):
        raise DataError(
            f"its labels, {listed(ours, 5)}, are none of train's, {listed(theirs, 5)}. Write the "
            "classes the same way in every split."
        )


def _aligned_features(split: RawSplit, train: RawSplit) -> NDArray[Any]:
    """The split's features in the order of train's."""
    if split.columns and train.columns and split.columns != train.columns:
        ours = {name_key(name): index for index, name in enumerate(split.columns)}
        theirs = [name_key(name) for name in train.columns]
        missing = [name for name in train.columns if name_key(name) not in ours]
        extra = [split.columns[ours[key]] for key in sorted(ours.keys() - theirs)]
        if missing or extra or not len(ours) == len(theirs) == len(split.columns):
            raise DataError(
                f"the columns differ from train's (missing: {listed(missing) or 'none'}; "
                f"extra: {listed(extra) or 'none'}). Give every split the same columns, once each."
            )
        return split.x[:, [ours[key] for key in theirs]]
    if split.x.shape[1:] != train.x.shape[1:]:
        raise DataError(
            f"an example has shape {split.x.shape[1:]}, but {train.x.shape[1:]} in train. "
            "Give every split the same features."
        )
    return split.x
