"""An upload, or a built-in dataset."""

from datetime import datetime
from typing import Any, Self

from pydantic import Field, model_validator

from bros_core.internal import DatasetSummary, ReadOptions, Record, recommended
from service._records.auth import Owned


class Dataset(Owned):
    id: str
    name: str | None = None
    """As given at upload. Over REST, by default the training file's."""
    builtin: bool = False
    summary: DatasetSummary
    created_at: datetime | None = None
    suggested_spec: dict[str, Any] = Field(default={})
    """A job to start with: for labelled data, the one that `bros clean` runs."""

    @model_validator(mode="after")
    def _suggest(self) -> Self:
        spec = recommended(self.summary) | {"dataset": {"id": self.id}}
        object.__setattr__(self, "suggested_spec", spec)
        return self


class Original(Record):
    """How an upload's training file was named and read."""

    name: str | None
    options: ReadOptions
