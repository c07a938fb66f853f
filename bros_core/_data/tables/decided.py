"""The decisions in a table of rows to review, which a person has filled in."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bros_core._data.base.checks import listed, name_key
from bros_core._data.base.types import LabelledData
from bros_core._data.tables.labels import cell_class
from bros_core._data.tables.named import read_named
from bros_core._errors import DataError

_COLUMNS = ("index", "label", "suggested_label", "action", "new_label")
_WHOLE = re.compile(r"(\d{1,18})([.,]0*)?", re.ASCII)


def decided_rows(path: Path, data: LabelledData) -> Iterator[tuple[int, str | None]]:
    indexes, seen = data.train.indexes, set()
    for place, line in read_named(path, *_COLUMNS):
        action = line["action"].lower() or ("relabel" if line["new_label"] else "")
        if not action:
            continue
        index = int(whole[1]) if (whole := _WHOLE.fullmatch(line["index"])) else -1
        row = min(int(np.searchsorted(indexes, index)), len(indexes) - 1)
        if indexes[row] != index:
            raise DataError(f"{place}: the data has no row with the index {line['index'][:40]!r}.")
        if index in seen:
            raise DataError(f"{place}: the index {index} is there twice. Keep one line for it.")
        seen.add(index)
        given = data.classes[data.train.y[row]]
        if line["label"] and not _matches(line["label"], [given], place):
            raise DataError(
                f"{place}: row {index} of the data has the label {given!r}, and not "
                f"{line['label'][:40]!r}. Give the file that this table was made from."
            )
        if action not in ("accept", "keep", "relabel", "drop"):
            raise DataError(f"{place}: use accept, keep, relabel or drop, not {action[:40]!r}.")
        if line["new_label"] and action != "relabel":
            raise DataError(f"{place}: it says {action}, and has a new_label too. Clear one.")
        if action in ("keep", "drop"):
            yield index, given if action == "keep" else None
            continue
        column = "suggested_label" if action == "accept" else "new_label"
        if len(found := _matches(line[column], data.classes, place)) != 1:
            raise DataError(
                f"{place}: the {column} {line[column][:40]!r} is not one of {listed(data.classes)}."
            )
        yield index, found[0]


def _matches(cell: str, classes: Sequence[str], place: str) -> list[str]:
    """We put a quote before a formula, and a spreadsheet respells true and 007."""
    if cell in classes or not cell:
        return [cell] if cell else []

    def loose(name: str) -> str:
        return name_key(cell_class(name.removeprefix("'") or name, place)).lstrip("0")

    return [name for name in classes if loose(name) == loose(cell)]
