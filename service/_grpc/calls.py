"""What each call does. A method's arguments are its request's fields, checked as in REST."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bros_core import JobSpec, MemoryEstimate
from bros_core.internal import Catalog, catalog
from service import _records as records
from service._application import Application
from service._parameters import (
    Budget,
    Cursor,
    Filter,
    Key,
    Limit,
    MaxPoints,
    SuspectLimit,
    TableLimit,
    position,
)
from service._records import Role
from service._storage import PIECE_BYTES
from service._sweeps import SweepSpec

Pieces = Iterator[dict[str, bytes]]

_EVALUATIONS_PER_PART = 200


def role_for(call: str) -> Role:
    if call.startswith("Delete"):
        return Role.ADMIN
    reads = call.startswith(("Get", "List", "Watch", "Download", "Estimate"))
    return Role.READ if reads else Role.SUBMIT


class Calls:
    """proto3 does not send an empty string, so every id has that default."""

    def __init__(self, application: Application) -> None:
        self._app = application

    def GetDataset(self, dataset_id: str = "") -> records.Dataset:
        return self._app.dataset(dataset_id)

    def ListDatasets(self, cursor: Cursor = None, limit: Limit = 100) -> records.Record:
        return self._app.datasets(cursor=position(cursor), limit=limit)

    def DeleteDataset(self, dataset_id: str = "") -> None:
        self._app.delete_dataset(dataset_id)

    def GetCatalog(self) -> Catalog:
        return catalog()

    def EstimateMemory(self, spec: JobSpec, budget_bytes: Budget = None) -> MemoryEstimate:
        return self._app.estimate(spec, budget_bytes)

    def SubmitJob(self, spec: JobSpec, idempotency_key: Key = None) -> dict[str, Any]:
        job, created = self._app.submit(spec, idempotency_key)
        return {"job": job, "created": created}

    def GetJob(self, job_id: str = "") -> records.Job:
        return self._app.job(job_id)

    def ListJobs(
        self,
        state: records.State | None = None,
        task: Filter = None,
        solver: Filter = None,
        dataset_id: Filter = None,
        cursor: Cursor = None,
        limit: Limit = 100,
    ) -> records.Record:
        filters = {"state": state, "task": task, "solver": solver, "dataset_id": dataset_id}
        return self._app.jobs(cursor=position(cursor), limit=limit, **filters)

    def CancelJob(self, job_id: str = "") -> records.Job:
        return self._app.cancel(job_id)

    def PauseJob(self, job_id: str = "") -> records.Job:
        return self._app.pause(job_id)

    def ResumeJob(self, job_id: str = "") -> records.Job:
        return self._app.resume(job_id)

    def RetryJob(self, job_id: str = "") -> records.Job:
        return self._app.retry(job_id)

    def DeleteJob(self, job_id: str = "") -> None:
        self._app.delete_job(job_id)

    def GetResult(self, job_id: str = "") -> records.JobResult:
        return self._app.result(job_id)

    def GetMetrics(
        self, job_id: str = "", max_points: MaxPoints = None
    ) -> Iterator[records.History]:
        whole = self._app.history(job_id, max_points)
        for start in range(0, len(whole.items) or 1, _EVALUATIONS_PER_PART):
            part = whole.items[start : start + _EVALUATIONS_PER_PART]
            yield records.History(items=part, total=whole.total)

    # A hundred of the longest lines fit a client's default limit of 4 MiB.
    def GetLogs(
        self, job_id: str = "", cursor: Cursor = None, limit: Limit = 100
    ) -> records.Record:
        return self._app.log(job_id, cursor=position(cursor), limit=limit)

    def GetHyperparameters(
        self, job_id: str = "", cursor: Cursor = None, limit: TableLimit = 1000
    ) -> records.TablePage:
        return self._app.hyperparameters(job_id, start=position(cursor) or 0, limit=limit)

    def GetSuspects(self, job_id: str = "", limit: SuspectLimit = 50) -> records.Suspects:
        return self._app.suspects(job_id, limit)

    def DownloadHyperparameters(self, job_id: str = "") -> Pieces:
        yield from _pieces(self._app.hyperparameters_csv(job_id))

    def ListArtifacts(self, job_id: str = "") -> dict[str, Any]:
        return {"items": self._app.result(job_id).artifacts}

    def DownloadArtifact(self, job_id: str = "", name: str = "") -> Pieces:
        yield from _pieces(self._app.artifact(job_id, name))

    def ListCheckpoints(self, job_id: str = "") -> records.Record:
        return self._app.checkpoints(job_id)

    def DownloadCheckpoint(self, job_id: str = "", name: str = "") -> Pieces:
        yield from _pieces(self._app.checkpoint(job_id, name))

    def SubmitSweep(self, spec: SweepSpec, idempotency_key: Key = None) -> dict[str, Any]:
        sweep, created = self._app.submit_sweep(spec, idempotency_key)
        return {"sweep": sweep, "created": created}

    def GetSweep(self, sweep_id: str = "") -> records.Sweep:
        return self._app.sweep(sweep_id)

    def ListSweeps(self, cursor: Cursor = None, limit: Limit = 100) -> records.Record:
        return self._app.sweeps(cursor=position(cursor), limit=limit)

    def ListTrials(self, sweep_id: str = "") -> records.Record:
        return self._app.trials(sweep_id)

    def CancelSweep(self, sweep_id: str = "") -> records.Sweep:
        return self._app.cancel_sweep(sweep_id)

    def DeleteSweep(self, sweep_id: str = "") -> None:
        self._app.delete_sweep(sweep_id)

    def ListWorkers(self) -> records.Record:
        return self._app.workers()


def _pieces(content: Path | Iterator[bytes]) -> Pieces:
    if isinstance(content, Path):
        with content.open("rb") as file:
            yield from _pieces(iter(lambda: file.read(PIECE_BYTES), b""))
        return
    for data in content:
        for start in range(0, len(data), PIECE_BYTES):
            yield {"data": data[start : start + PIECE_BYTES]}
