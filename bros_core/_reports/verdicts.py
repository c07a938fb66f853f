"""A job's table of verdicts on labels, and what a server and `bros clean` both make of it."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bros_core._data import DatasetSummary, Edit, LabelledData, ReadOptions, write_corrected
from bros_core._reports.csv import render_csv
from bros_core._reports.suspects import Suspects, rank_rows
from bros_core._result import Cell
from bros_core._reviews import (
    CHANGE_COLUMNS,
    Change,
    Decisions,
    Verdict,
    list_changes,
    propose,
    read_verdicts,
    review_sheet,
)


class Corrections(list[Change]):
    """The changes to a training file, in its order."""

    def as_csv(self) -> Iterator[bytes]:
        return render_csv(CHANGE_COLUMNS, self)

    def apply(
        self, source: Path, target: Path, options: ReadOptions, summary: DatasetSummary
    ) -> list[str]:
        """Write the corrected file, and return warnings."""
        edits = [Edit(each.position, each.label, each.new_label) for each in self]
        return write_corrected(source, target, edits, options, summary)


class VerdictTable:
    def __init__(
        self, columns: Sequence[str], read_rows: Callable[[], Iterable[Sequence[Cell]]]
    ) -> None:
        """`read_rows` is called for each question, since a table may be too large to hold."""
        self._columns, self._read_rows = columns, read_rows

    def suspects(self, limit: int) -> Suspects:
        return rank_rows(self._columns, self._read_rows(), limit)

    def propose(
        self, decided: Collection[int], count: int
    ) -> tuple[Sequence[tuple[int, Any]], set[int]]:
        """The next rows to review, each with its reason, and the decided ones that were random."""
        return propose(self._verdicts(), decided, count)

    def review_sheet(
        self, data: LabelledData, decisions: Decisions, count: int
    ) -> tuple[list[str], list[list[Cell]]]:
        return review_sheet(data, list(self._verdicts()), decisions, count)

    def corrections(
        self, decisions: Decisions, confidence: float, rows: Mapping[int, tuple[str | None, str]]
    ) -> Corrections:
        """`rows` has the id and label of decided rows, which the table may lack."""
        return Corrections(list_changes(self._verdicts(), decisions, confidence, rows))

    def fields(self, cells: Sequence[Cell]) -> dict[str, Any]:
        """One row by its columns, with its verdict."""
        [verdict] = read_verdicts(self._columns, [cells])
        return dict(zip(self._columns, cells, strict=True)) | verdict._asdict()

    def _verdicts(self) -> Iterator[Verdict]:
        return read_verdicts(self._columns, self._read_rows())
