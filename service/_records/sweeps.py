"""A sweep and its trials."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from bros_core.internal import Record
from service._records.auth import Owned

Value = str | bool | int | float | None


Parameters = dict[str, Value]


class Sweep(Owned):
    id: str
    state: Literal["running", "finished", "cancelled", "failed"]
    spec: dict[str, Any]
    planned: int
    """How many trials it has when it has finished."""
    error: str | None
    created_at: datetime
    finished_at: datetime | None


class _Trial(Record):
    number: int
    parameters: Parameters
    job_id: str | None = None
    state: Literal["running", "succeeded", "pruned", "failed", "cancelled"]
    """A trial is running from the time its job is queued."""
    validation_loss: float | None = None
    """At its end, or when it was pruned."""
    peak_memory_bytes: int | None = None
    seconds: float | None = None
    error: str | None = None


class Trial(_Trial):
    mean_over_seeds: float | None
    """The mean validation loss of the trials that succeeded and differ from it only in seed."""


class StoredTrial(_Trial):
    curve: dict[int, float] = Field(default={})
    """The validation loss, by percentage of the job's steps."""
