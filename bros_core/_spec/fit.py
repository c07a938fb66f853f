"""Checks that need both a spec and its dataset's summary."""

from typing import NamedTuple

from bros_core._data import BUILTIN_NAMES
from bros_core._data.types import DatasetSummary
from bros_core._errors import SpecError
from bros_core._spec.job import DatasetSpec, JobSpec


class SplitSizes(NamedTuple):
    train: int
    validation: int
    test: int


def split_sizes(spec: DatasetSpec, rows: dict[str, int]) -> SplitSizes:
    """The rows that a job uses. A split that the dataset lacks comes out of its training rows.

    An upload gives up training rows only when the spec says so, because each of them should
    get a weight.
    """
    available = rows["train"]
    builtin = spec.id in BUILTIN_NAMES
    test = rows.get("test", available // 5 if builtin else 0)
    available -= 0 if "test" in rows else test

    if "validation" in rows:
        validation = spec.validation_size or rows["validation"]
        _require("validation_size", validation, rows["validation"], "validation rows")
    else:
        validation = spec.validation_size or (min(available // 5, 5000) if builtin else 0)
        _require("validation_size", validation, available - 1, "rows that can be held out")
        available -= validation

    train = spec.train_size or available
    _require("train_size", train, available, "rows left for training")
    return SplitSizes(train, validation, test)


def _require(field: str, wanted: int, available: int, what: str) -> None:
    if wanted > available:
        raise SpecError(f"dataset.{field}", f"{wanted} is more than the {available} {what}")


def check_fit(spec: JobSpec, summary: DatasetSummary) -> None:
    """Raise `SpecError` if the spec cannot run on a dataset with this summary."""
    if summary.kind != "labelled":
        raise SpecError("dataset.id", f"{spec.task} needs labelled examples, but this is text")
    split_sizes(spec.dataset, summary.rows)
