"""What a corrected file changes: every decision, and elsewhere the confident suggestions."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from bros_core._reviews.table import Decisions, Verdict

CHANGE_COLUMNS = ("index", "id", "label", "new_label", "source", "suspicion")


class Change(NamedTuple):
    position: int
    id: str | None
    label: str
    new_label: str | None
    """None for a row that is dropped."""
    source: Literal["review", "suggestion"]
    suspicion: float | None
    """Of a suggestion."""


def list_changes(
    verdicts: Iterable[Verdict],
    decisions: Decisions,
    confidence: float,
    rows: Mapping[int, tuple[str | None, str]],
) -> list[Change]:
    """In the file's order. `rows` has the id and label of decided rows that the job may lack."""
    changes = [
        Change(*row[:4], "suggestion", row.suspicion)
        for row in verdicts
        if row.position not in decisions and row.is_applied(confidence)
    ]
    changes += [
        Change(position, *rows[position], label, "review", None)
        for position, label in decisions.items()
        if label != rows[position][1]
    ]
    return sorted(changes, key=lambda change: change.position)
