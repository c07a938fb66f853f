"""A cleaning job's table, as reviews read it and add to it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from bros_core._data import Dataset, LabelledData, Reviewed
from bros_core._result import Cell

Decisions = Mapping[int, str | None]
"""By a row's `index`, the label that a reviewer gave it, or None to drop it."""

CONFIDENT = 0.5
# However sure the models are, a change is worth a look before a row that they hardly doubt.
_MOST_BELIEF = 0.9


class Verdict(NamedTuple):
    position: int
    id: str | None
    label: str
    suggested_label: str
    suspicion: float
    confidence: float
    """The probability that the suggested label is right."""

    def is_applied(self, confidence: float = CONFIDENT) -> bool:
        return self.suggested_label != self.label and self.confidence > confidence

    @property
    def risk(self) -> float:
        """That the corrected file has a wrong label here, if nobody looks."""
        return 1 - _MOST_BELIEF * self.confidence if self.is_applied() else self.suspicion


def read_verdicts(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[Verdict]:
    for cells in rows:
        row = dict(zip(columns, cells, strict=True))
        label, suggested, suspicion = row["label"], row["suggested_label"], row["suspicion"] or 0
        confidence = row.get("confidence") or (1 - suspicion if label == suggested else suspicion)
        if row.get("review"):
            # The decision speaks for itself. If it has been undone, nothing is known of the row.
            suggested, suspicion, confidence = label, CONFIDENT, CONFIDENT
        yield Verdict(row["index"], row.get("id"), label, suggested, suspicion, confidence)


def with_reviewed_rows(table: dict[str, list[Cell]], data: Dataset) -> dict[str, list[Cell]]:
    """A table of the training rows, with the reviewed ones back in their places."""
    if not (isinstance(data, LabelledData) and data.reviewed and "suggested_label" in table):
        return table
    added = [_line(row, data.classes) for row in data.reviewed]
    table = table | {"review": [None] * len(table["index"])}
    joined: dict[str, list[Any]] = {
        name: cells + [line.get(name) for line in added] for name, cells in table.items()
    }
    order = sorted(range(len(joined["index"])), key=joined["index"].__getitem__)
    return {name: [cells[row] for row in order] for name, cells in joined.items()}


def _line(row: Reviewed, classes: Sequence[str]) -> dict[str, Cell]:
    is_right, is_dropped = row.label == row.given, row.label is None
    return {
        "index": row.position,
        "id": row.id,
        "label": classes[row.given],
        "weight": float(is_right),
        "suspicion": float(not is_right),
        "suggested_label": classes[row.given if row.label is None else row.label],
        "kept": int(is_right),
        "confidence": float(not is_dropped),
        "review": "dropped" if is_dropped else "kept" if is_right else "changed",
    }
