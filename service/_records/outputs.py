"""What a job produces beside its result: checkpoints, evaluations, a table and a log."""

from datetime import datetime

from bros_core.internal import Cell, CheckpointInfo, Record
from service._records.pages import Page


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


class LogLine(Record):
    time: datetime
    attempt: int
    level: str
    message: str
