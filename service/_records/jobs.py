"""A job, its states, and why it failed."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import Field

from bros_core.internal import Cell, Record
from service._records.auth import Owned
from service._records.footprints import FootprintSource


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


ENDED = (State.SUCCEEDED, State.FAILED, State.CANCELLED)


class Failure(Record):
    """Why a job failed, as stored in the three `error` fields of the job."""

    error: str
    error_kind: str
    error_details: dict[str, Cell] = Field(default={})

    @property
    def is_transient(self) -> bool:
        """Another attempt may not meet it."""
        return self.error_kind == "killed"


class Job(Owned):
    id: str
    name: str | None = None
    state: State
    pausing: bool
    """A pause has been asked for, and the running job is writing its checkpoint."""
    waiting_reason: str | None = None
    """Why a queued job has not started."""
    phase: str | None = None
    """Of a running job: loading, training or evaluating."""
    step: int
    total_steps: int | None
    """Known once training has started. It can exceed the spec's `steps`."""
    attempt: int
    """How many times a worker has taken the job."""
    metrics: dict[str, float]
    """The latest evaluation."""
    peak_memory_bytes: int | None
    needed_bytes: int | None = None
    """Main memory for all its ranks, or with `device: cuda` the memory of each GPU."""
    needed_source: FootprintSource | None = None
    """A generous `bound`, a dry run's `estimate`, or `unknown` if that failed."""
    stalled_since: datetime | None = None
    """Set while a running job makes no progress."""
    error: str | None
    error_kind: str | None
    """Such as divergence, spec, data, killed or worker_lost."""
    error_details: dict[str, Cell] | None
    spec: dict[str, Any]
    """The spec as it was accepted, with every default filled in."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class Cancellation(Record):
    cancelled: int
    forbidden: int
    """Jobs that match, but that this key may not change."""


class Requeue(StrEnum):
    """Why a job that was running is queued again."""

    STOPPED = "stopped"
    DATABASE = "database"
    KILLED = "killed"
    WORKER_LOST = "worker_lost"


def queue_of(spec: dict[str, Any]) -> str:
    """A job whose device is `auto` waits in both queues."""
    return {"cpu": "cpu", "auto": "any"}.get(spec.get("device", "auto"), "gpu")
