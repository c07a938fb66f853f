"""What labelled data looked like, so that new rows can be read as it was."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel

from bros_core._data.base.types import Column, DatasetSummary, LabelledData, Split

RECORD_VERSION = 1
_SAMPLE_ROWS = 1000


class Notation(BaseModel):
    """How a column's values were written. Each is empty if none of them showed it."""

    mark: str = ""
    unit: str = ""
    day_first: bool | None = None


class Dialect(BaseModel):
    """What the reader was told or found out, beyond the columns."""

    version: Literal[1] = 1
    label_column: str | None = None
    header: bool | None = None
    encoding: str | None = None
    habits: dict[str, Notation] = {}
    """By column. Saved models store it under this name."""
    """By the columns' names as they are compared."""


@dataclass(frozen=True)
class ReadData(LabelledData):
    """Labelled data that came from files."""

    dialect: Dialect | None = None


class Form(BaseModel):
    classes: list[str]
    shape: tuple[int, ...]
    """Of one example."""
    dtype: str | None = None
    columns: list[Column] = []
    larger: int = 0
    """The side of the images' second copy, for an encoder."""
    span: tuple[float, float] | None = None
    """The least and the greatest value, in a sample."""
    dialect: Dialect | None = None

    @classmethod
    def of(cls, data: LabelledData) -> Self:
        x, content = data.train.x, data.train.content
        sample = x[:: 1 + len(x) // _SAMPLE_ROWS]
        return cls(
            classes=list(data.classes),
            shape=x.shape[1:],
            dtype=x.dtype.name,
            columns=list(data.columns) or _numbers(data.feature_names),
            larger=0 if content is None or data.columns else content.shape[1],
            span=(float(sample.min()), float(sample.max())),
            dialect=data.dialect if isinstance(data, ReadData) else None,
        )

    @classmethod
    def summarized(cls, summary: DatasetSummary) -> Self:
        """As much as a summary says."""
        shape = tuple(summary.feature_shape)
        return cls(classes=summary.classes, shape=shape, columns=summary.columns)


def _numbers(names: Sequence[str]) -> list[Column]:
    """A data frame's columns, which have no fills."""
    return [Column(name=name, kind="number") for name in names]


class NewRows(NamedTuple):
    split: Split
    """Its `y` means nothing."""
    labels: list[str | None]
    """Each row's, in the training data's spelling if it is one of the classes."""
    notes: list[str]


class ModelRecord(BaseModel):
    """What a job's model files say of their job, beside its spec."""

    version: int = RECORD_VERSION
    form: Form
    files: list[str]
    """All that the job wrote, under their stems. The folder may hold an earlier job's too."""
    versions: dict[str, str] = {}
    """Of models that the task chose itself."""
