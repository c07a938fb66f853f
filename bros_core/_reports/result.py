"""A run's result as JSON, with its files and without its table."""

import math
from pathlib import Path
from typing import Self

from pydantic import Field

from bros_core._reports.record import Record, storable
from bros_core._result import Result


class Artifact(Record):
    name: str
    size_bytes: int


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
    learned: dict[str, float] = Field(default={})
    """The table in a few figures, as `column/name`. Empty for the jobs of earlier releases."""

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


def _list_files(folder: Path) -> list[Artifact]:
    return [
        Artifact(name=path.relative_to(folder).as_posix(), size_bytes=path.stat().st_size)
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    ]
