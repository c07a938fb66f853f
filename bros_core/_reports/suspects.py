"""The rows whose labels a job doubts most."""

import heapq
from collections.abc import Iterable, Iterator, Sequence

from pydantic import Field

from bros_core._reports.record import Record
from bros_core._result import Cell


class Suspect(Record):
    index: int
    id: str | None = None
    label: str
    suggested_label: str
    suspicion: float
    weight: float
    values: dict[str, Cell] = Field(default={})
    """A table's row, up to 40 columns."""
    image: str | None = None
    """A PNG file in base64."""


class Suspects(Record):
    items: list[Suspect]
    total: int
    """Rows that were judged."""
    disputed: int
    """Those whose suggested label is not the given one."""


def rank_rows(columns: Sequence[str], rows: Iterable[Sequence[Cell]], limit: int) -> Suspects:
    label, suggested, suspicion = map(columns.index, ("label", "suggested_label", "suspicion"))
    review = columns.index("review") if "review" in columns else None
    total = disputed = 0

    def counting() -> Iterator[Sequence[Cell]]:
        nonlocal total, disputed
        for row in rows:
            total += 1
            # A row that has been reviewed is no longer in doubt.
            if review is None or not row[review]:
                disputed += row[label] != row[suggested]
                yield row

    top = heapq.nlargest(limit, counting(), key=lambda row: row[suspicion] or 0)
    items = [Suspect.model_validate(dict(zip(columns, row, strict=True))) for row in top]
    return Suspects(items=items, total=total, disputed=disputed)
