"""Describing a dataset, with warnings about what is allowed but probably not meant."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bros_core._data.base.checks import listed, name_key
from bros_core._data.base.types import (
    Dataset,
    DatasetSummary,
    LabelledData,
    RowsData,
    Split,
    TextData,
)
from bros_core._data.leaks import leaking_columns

_RARE = 5
_COLUMNS_SHOWN = 1000
_PLACEHOLDERS = {"na", "n/a", "null", "?", "-", "none", "missing", "unknown", "tbd", "todo"}
_SEPARATOR = re.compile(r"""['"]?\s*[;,|+]\s*['"]?""")


def summarize(dataset: Dataset) -> DatasetSummary:
    if isinstance(dataset, RowsData):
        rows = {name: len(split) for name, split in dataset.splits.items()}
        return DatasetSummary(kind="rows", rows=rows, warnings=list(dataset.notes))
    if isinstance(dataset, TextData):
        return DatasetSummary(
            kind="text",
            rows=dataset.documents,
            domains=list(dataset.domains),
            vocabulary_size=dataset.vocabulary_size,
            tokens={
                name: {domain: len(tokens) for domain, tokens in split.items()}
                for name, split in dataset.splits.items()
            },
            warnings=[*dataset.notes, *_text_warnings(dataset)],
            has_rows=bool(dataset.rows),
        )
    class_rows = {
        name: dict(zip(dataset.classes, _count(split, dataset), strict=True))
        for name, split in dataset.splits.items()
    }
    return DatasetSummary(
        kind="labelled",
        rows={name: len(split.y) for name, split in dataset.splits.items()},
        feature_shape=list(dataset.train.x.shape[1:]),
        classes=list(dataset.classes),
        warnings=[*dataset.notes, *_class_warnings(class_rows), *_labelled_warnings(dataset)],
        columns=list(dataset.columns[:_COLUMNS_SHOWN]),
        class_rows=class_rows,
    )


def _count(split: Split, dataset: LabelledData) -> list[int]:
    return list(map(int, np.bincount(split.y, minlength=len(dataset.classes))))


def _class_warnings(class_rows: dict[str, dict[str, int]]) -> Iterator[str]:
    for name, counts in class_rows.items():
        if missing := [label for label, count in counts.items() if not count]:
            yield f"{name} has no rows of class {listed(missing)}."
        if rare := [label for label, count in counts.items() if 0 < count < _RARE]:
            yield f"{name} has fewer than {_RARE} rows of class {listed(rare)}."
    if "validation" not in class_rows:
        rows = sum(class_rows["train"].values())
        yield (
            "There is no validation set. Random label errors can still be found, but not "
            "systematic ones, and accuracy is measured against labels that may be wrong. Check "
            "some rows of each class and give them as validation, or hold out training rows with "
            f"dataset.validation_size, such as {max(1, min(rows // 5, 5000))}."
        )


def _labelled_warnings(dataset: LabelledData) -> Iterator[str]:
    for name, split in dataset.splits.items():
        if split.ids is not None:
            ids, uses = np.unique(split.ids, return_counts=True)
            if repeated := ids[uses > 1].tolist():
                yield f"{name} has several rows with the id {listed(repeated)}."
    yield from _lookalikes(dataset.classes, "classes")
    if placeholders := [name for name in dataset.classes if name_key(name) in _PLACEHOLDERS]:
        yield f"The label {listed(placeholders)} is read as a class, not as a missing value."
    if (
        "-1" in dataset.classes
        and {"0", "1", "2"} <= set(dataset.classes)
        and "-2" not in dataset.classes
    ):
        yield "The label '-1' is read as a class. If it means that there is none, leave it empty."
    if joint := _joint_labels(dataset.classes):
        yield (
            f"{listed(joint, 4)} seem to hold several labels, but each is read as one class. Keep "
            "one label a row, or check each label in a column of its own."
        )
    if leaks := list(leaking_columns(dataset)):
        yield (
            f"The column {listed(leaks)} gives the label away, so a model would copy wrong labels "
            "from it. The suggested job leaves it out. For another job, put it in ignore_columns."
        )


def _joint_labels(classes: Sequence[str]) -> list[str]:
    """Those made of parts that are classes too, or that come in several combinations."""
    parts = {name: _SEPARATOR.split(name.strip("[]()'\" ")) for name in classes}
    uses = Counter(part for own in parts.values() for part in set(own))
    return [name for name, own in parts.items() if own[1:] and all(uses[p] > 1 for p in own)]


def _text_warnings(dataset: TextData) -> Iterator[str]:
    for name, split in dataset.splits.items():
        if others := [domain for domain in split if domain not in dataset.train]:
            yield f"{name} has the domain {listed(others)}, which train does not."
    domains = dict.fromkeys(domain for split in dataset.splits.values() for domain in split)
    yield from _lookalikes(domains, "domains")


def _lookalikes(names: Iterable[str], what: str) -> Iterator[str]:
    keys = {name: name_key(unicodedata.normalize("NFKC", name)).rstrip(".") for name in names}
    uses = Counter(keys.values())
    if alike := [name for name, key in keys.items() if uses[key] > 1]:
        yield f"{listed(alike)} look alike, but are read as separate {what}."
