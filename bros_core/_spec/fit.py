"""Checks that need both a spec and its dataset's summary."""

from bros_core._data.types import DatasetSummary
from bros_core._errors import SpecError
from bros_core._spec.job import JobSpec


def check_fit(spec: JobSpec, summary: DatasetSummary) -> None:
    """Raise `SpecError` if the spec cannot run on a dataset with this summary."""
    if (spec.dataset.train_size or 0) > summary.rows["train"]:
        raise SpecError("dataset.train_size", f"the dataset has {summary.rows['train']} rows")
