"""A user's own file, written again with other labels."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bros_core._data.base.types import DatasetSummary
from bros_core._data.files.source import ReadOptions


class Edit(NamedTuple):
    position: int
    """The row's `index` in a job's table."""
    label: str
    new_label: str | None
    """None drops the row."""


def write_corrected(
    source: Path, target: Path, edits: Sequence[Edit], options: ReadOptions, summary: DatasetSummary
) -> list[str]:
    raise NotImplementedError
