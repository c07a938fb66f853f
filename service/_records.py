"""What the service knows about datasets and jobs. The API serves these models as they are."""

import math
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, model_validator

from bros_core import Result
from bros_core.internal import Cell, CheckpointInfo, DatasetSummary, recommended

Item = TypeVar("Item")
Source = Literal["bound", "estimate", "unknown"]


class Record(BaseModel):
    model_config = ConfigDict(
        frozen=True,
        use_attribute_docstrings=True,
        json_schema_serialization_defaults_required=True,
    )


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


ENDED = (State.SUCCEEDED, State.FAILED, State.CANCELLED)


class Role(StrEnum):
    READ = "read"
    SUBMIT = "submit"
    ADMIN = "admin"
    MEMBER = "member"
    METRICS = "metrics"


class Key(Record):
    id: str
    name: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None
    owner: str
    """Of what it creates: its own id, or that of the first key that it replaces."""


class Caller(Record):
    """All three are null on a server that has no keys."""

    name: str | None = None
    role: Role | None = None
    owner: str | None = None


class AuditRecord(Record):
    time: datetime
    action: str
    """Such as cancel_job, delete_dataset or revoke_key."""
    target: str
    key_id: str | None
    key_name: str | None
    """With no `key_id`, what acted in a key's place, or null on a server that has no keys."""
    detail: str


class _Owned(Record):
    owner: str | None = None
    """Null for what was made with no key, or before there were owners."""
    owner_name: str | None = None


class Worker(Record):
    id: str
    name: str
    queues: tuple[str, ...]
    gpus: int
    free_gpus: int
    slots: int
    """Jobs that it can run at once."""
    busy: int
    memory_bytes: int | None = None
    """The main memory that its jobs may take together."""
    free_memory_bytes: int | None = None
    """What running jobs do not hold of that, counting those of other workers on its machine."""
    gpu_memory_bytes: tuple[int, ...] = ()
    """Of each GPU, or 0 if that is not known."""
    polls: bool = False
    """It asks the database for jobs, and needs no broker."""
    fault: str | None = None
    """Why it and the server cannot work together."""


class Page(Record, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = None
    """Pass it as `cursor` for the next page. It is null on the last page."""


class Dataset(_Owned):
    id: str
    name: str | None = None
    """As given at upload. Over REST, by default the training file's."""
    builtin: bool = False
    summary: DatasetSummary
    created_at: datetime | None = None
    suggested_spec: dict[str, Any] = {}
    """A job to start with: for labelled data, the one that `bros clean` runs."""

    @model_validator(mode="after")
    def _suggest(self) -> Self:
        spec = recommended(self.summary) | {"dataset": {"id": self.id}}
        object.__setattr__(self, "suggested_spec", spec)
        return self


class Failure(Record):
    """Why a job failed, as stored in the three `error` fields of the job."""

    error: str
    error_kind: str
    error_details: dict[str, Cell] = {}

    @property
    def is_transient(self) -> bool:
        """Another attempt may not meet it."""
        return self.error_kind == "killed"


class Job(_Owned):
    id: str
    state: State
    pausing: bool
    """A pause has been asked for, and the running job is writing its checkpoint."""
    waiting_reason: str | None = None
    """Why a queued job has not started."""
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
    needed_source: Source | None = None
    """A generous `bound`, a rehearsal's `estimate`, or `unknown` if that failed."""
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


class Artifact(Record):
    name: str
    size_bytes: int


class StoredCheckpoint(CheckpointInfo):
    attempt: int
    size_bytes: int


class Checkpoint(Record):
    name: str
    """latest or best."""
    step: int
    validation_loss: float | None
    size_bytes: int


# Generated clients know the schema by this name.
class Page_Checkpoint_(Page[Checkpoint]):
    note: str | None = None
    """Why there are none."""


class JobResult(Record):
    metrics: dict[str, float]
    peak_memory_bytes: int
    peak_memory_source: str
    """cuda_allocator on a GPU, process_rss on a CPU."""
    device: str
    seconds: float
    warnings: list[str]
    versions: dict[str, str]
    hyperparameter_columns: list[str]
    hyperparameter_rows: int
    artifacts: list[Artifact]

    @classmethod
    def describe(cls, result: Result, artifacts: Path | None) -> Self:
        """Everything about a run but its table. JSON has no NaN, so such a metric is left out."""
        finite = {name: value for name, value in result.metrics.items() if math.isfinite(value)}
        dropped = [
            f"The metric {name} was {value} and is left out."
            for name, value in result.metrics.items()
            if name not in finite
        ]
        return cls(
            **result.model_dump(exclude={"hyperparameters", "metrics", "warnings"}),
            metrics=finite,
            warnings=[storable(warning) for warning in result.warnings + dropped],
            hyperparameter_columns=list(result.hyperparameters),
            hyperparameter_rows=len(next(iter(result.hyperparameters.values()), [])),
            artifacts=_list_files(artifacts) if artifacts else [],
        )


class Evaluation(Record):
    step: int
    metrics: dict[str, float]


class History(Record):
    items: list[Evaluation]
    total: int
    """Evaluations stored, before any downsampling."""


class TablePage(Page[dict[str, Cell]]):
    columns: list[str]
    total: int


class Suspect(Record):
    index: int
    id: str | None = None
    label: str
    suggested_label: str
    suspicion: float
    weight: float
    values: dict[str, Cell] = {}
    """A table's row, up to 40 columns."""
    image: str | None = None
    """A PNG file in base64."""


class Suspects(Record):
    items: list[Suspect]
    total: int
    """Rows that were judged."""
    disputed: int
    """Those whose suggested label is not the given one."""


Value = str | bool | int | float | None
Parameters = dict[str, Value]


class Sweep(_Owned):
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
    curve: dict[int, float] = {}
    """The validation loss, by percentage of the job's steps."""


class LogLine(Record):
    time: datetime
    attempt: int
    level: str
    message: str


def queue_of(spec: dict[str, Any]) -> str:
    """A job whose device is `auto` waits in both queues."""
    return {"cpu": "cpu", "auto": "any"}.get(spec.get("device", "auto"), "gpu")


def storable(text: str) -> str:
    """Replace what PostgreSQL and UTF-8 refuse: NUL and lone surrogates."""
    return text.encode(errors="replace").decode().replace("\0", "?")


def _list_files(folder: Path) -> list[Artifact]:
    return [
        Artifact(name=path.relative_to(folder).as_posix(), size_bytes=path.stat().st_size)
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    ]
