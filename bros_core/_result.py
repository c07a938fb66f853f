"""What a run reports, as plain data that needs no torch to read."""

from typing import Literal

from pydantic import BaseModel

Cell = str | int | float | None


class Progress(BaseModel):
    """A run's position. `metrics` is empty between evaluations and holds only finite numbers."""

    step: int
    total_steps: int
    metrics: dict[str, float]
    peak_memory_bytes: int
    phase: Literal["training", "evaluating"] = "training"
    """What comes next. Only an evaluation that is expected to be slow is announced."""


class Result(BaseModel):
    """A finished run. `hyperparameters` is a table: column name to values, in column order."""

    metrics: dict[str, float]
    hyperparameters: dict[str, list[Cell]]
    peak_memory_bytes: int
    peak_memory_source: Literal["cuda_allocator", "process_rss"]
    device: str
    seconds: float
    warnings: list[str]
    versions: dict[str, str]
