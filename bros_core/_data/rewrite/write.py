"""Giving a user's file or folder back with other labels."""

from collections.abc import Sequence
from pathlib import Path

from bros_core._data.base.checks import UNSTORABLE, listed
from bros_core._data.base.types import DatasetSummary
from bros_core._data.files.source import ReadOptions
from bros_core._data.rewrite.edits import Edit
from bros_core._data.rewrite.target import check_target, staged
from bros_core._errors import DataError


def write_corrected(
    source: Path, target: Path, edits: Sequence[Edit], options: ReadOptions, summary: DatasetSummary
) -> list[str]:
    """Write `source` to `target` with these edits, and return warnings. Raises `DataError`.

    `source` is the training file or folder, and `options` and `summary` are those of its reading.
    """
    # The readers load pyarrow, which would add to the memory of every job.
    from bros_core._data.rewrite.dataset import correct

    if summary.kind != "labelled":
        raise DataError("this dataset has no labels to correct.")
    new = {edit.new_label for edit in edits if edit.new_label is not None}
    if unknown := sorted(new.difference(summary.classes)):
        raise DataError(f"{listed(unknown)} is not among the classes: {listed(summary.classes)}.")
    check_target(source, target)
    warnings: dict[str, None] = {}
    with staged(target) as path:
        correct(source, path, edits, options, warnings.setdefault)
    return [UNSTORABLE.sub("?", warning) for warning in warnings]
