"""Runs jobs through a server, and keeps their outcomes so that a long benchmark can resume."""

import hashlib
import json
import sys
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from benchmarks.figures import ROOT
from benchmarks.harness import spread
from bros_client._http import Client
from bros_client._transport import Json
from bros_core import JobSpec
from bros_core._data import read_spec_file

SOLVERS = ("bros", "one_sided", "ma_soba", "penalty", "fdehbo", "zofo", "doremi", "none")
Key = TypeVar("Key", bound=Hashable)


def example(size: str, task: str) -> Json:
    return read_spec_file(ROOT / "examples" / size / f"{task}.yaml")


class Run(NamedTuple):
    spec: Json
    metrics: dict[str, float]
    """Empty if the job diverged."""
    history: list[Json]

    def curve(self, metric: str) -> tuple[list[int], list[float]]:
        points = [point for point in self.history if metric in point["metrics"]]
        return [point["step"] for point in points], [point["metrics"][metric] for point in points]


def cell(runs: Sequence[Run], metric: str, style: str = ".3f") -> str:
    """Accuracies are in percent."""
    if not all(run.metrics for run in runs):
        return "diverged"
    scale = 100 if metric.endswith("accuracy") else 1
    return spread([scale * run.metrics[metric] for run in runs], style)


class Runs:
    def __init__(self, client: Client, cache: Path) -> None:
        self._client, self._cache = client, cache
        self._uploads: dict[str, str] = {}

    def upload(self, name: str, path: Path) -> None:
        """Specs may then give `name` as their dataset's id."""
        self._uploads[name] = self._client.upload(path)["id"]

    def all(self, specs: Mapping[Key, Json]) -> dict[Key, Run]:
        filled = {k: JobSpec.model_validate(s).model_dump(mode="json") for k, s in specs.items()}
        paths = {key: self._path(spec) for key, spec in filled.items()}
        missing = {path: filled[key] for key, path in paths.items() if not path.exists()}
        jobs = {path: self._submit(spec) for path, spec in missing.items()}
        for path, job in jobs.items():
            path.write_text(json.dumps(self._finish(missing[path], job)))
        return {key: Run(*json.loads(path.read_text())) for key, path in paths.items()}

    def _path(self, spec: Json) -> Path:
        return self._cache / f"{hashlib.sha256(json.dumps(spec).encode()).hexdigest()[:16]}.json"

    def _submit(self, spec: dict[str, Any]) -> str:
        name = spec["dataset"]["id"]
        dataset = spec["dataset"] | {"id": self._uploads.get(name, name)}
        return str(self._client.submit(spec | {"dataset": dataset})["id"])

    def _finish(self, spec: Json, job: str) -> Run:
        diverged = self._client.wait(job)["error_kind"] == "divergence"
        metrics = {} if diverged else self._client.result(job)["metrics"]
        print(spec["task"], spec["solver"], spec["stepsizes"], metrics, file=sys.stderr)
        return Run(spec, metrics, self._client.metrics(job))
