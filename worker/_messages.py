"""What a supervisor and its training process say to each other, one JSON object a line."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter

from bros_core import Progress
from bros_core.internal import CheckpointInfo, JobResult
from service.internal import Failure

Outcome = JobResult | Failure | None
"""None if the job was stopped, and is to go on later."""
CHECKPOINT_WANTED = "wanted"
"""A file of this name among the checkpoints asks for one after the step in hand."""


class Assignment(BaseModel):
    spec: dict[str, Any]
    dataset: Path | None
    """The folder of an upload, or None for a built-in dataset."""
    decisions: dict[int, str | None] = {}
    artifacts: Path
    checkpoints: Path
    checkpoint_seconds: float
    report_to: list[str] = []
    run_id: str | None = None


class Progressed(BaseModel):
    kind: Literal["progressed"] = "progressed"
    progress: Progress


class Logged(BaseModel):
    kind: Literal["logged"] = "logged"
    level: str
    text: str


class Rows(BaseModel):
    """A block of the hyperparameter table, so that the supervisor never holds all of it."""

    kind: Literal["rows"] = "rows"
    first_row: int
    block: list[Any]
    """Rows of cells, untyped because checking millions is slow. NaN is written as null."""


class Saved(BaseModel):
    """A checkpoint is in the assignment's folder, for the supervisor to take away."""

    kind: Literal["saved"] = "saved"
    checkpoint: CheckpointInfo


class Ended(BaseModel):
    kind: Literal["ended"] = "ended"
    outcome: Outcome


Message = Progressed | Logged | Rows | Saved | Ended

MESSAGE: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="kind")])
