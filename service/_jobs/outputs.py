"""The part of the application that hands out what jobs have produced."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from bros_core import internal as core
from bros_core.internal import render_csv
from service import _records as records
from service._datasets import with_content, with_texts
from service._errors import NotFoundError
from service._jobs.suspects import require_suspects
from service._parameters import Cursor, Limit, MaxPoints, Rows, Top, position
from service._records import Page, State
from service._short_ids import accepts_short_ids
from service._storage import Storage, paths
from service._store import Store

_DROPPED = (
    "A job drops its checkpoints when it succeeds, unless its worker has BROS_KEEP_CHECKPOINTS "
    "set. Its model is among its artifacts."
)


@accepts_short_ids
class JobOutputs:
    def __init__(self, store: Store, storage: Storage) -> None:
        self._store, self._storage = store, storage

    def get_result(self, job_id: str) -> core.JobResult:
        """The result of a job that has succeeded."""
        return self._store.jobs.result(job_id)

    def get_hyperparameters(
        self, job_id: str, cursor: Cursor = None, limit: Rows = 1000
    ) -> records.TablePage:
        result, start = self.get_result(job_id), position(cursor) or 0
        columns, total = result.hyperparameter_columns, result.hyperparameter_rows
        stop = min(start + limit, total)
        rows = self._store.outputs.table(job_id, start, stop)
        return records.TablePage(
            items=[dict(zip(columns, row, strict=True)) for row in rows],
            next_cursor=str(stop) if stop < total else None,
            columns=columns,
            total=total,
        )

    def hyperparameters_csv(self, job_id: str, texts: bool = False) -> Iterator[bytes]:
        result = self.get_result(job_id)
        rows = self._store.outputs.table(job_id, 0, result.hyperparameter_rows)
        if texts and "suspicion" in (columns := result.hyperparameter_columns):
            dataset_id = self._store.jobs.get(job_id).spec["dataset"]["id"]
            with suppress(NotFoundError):
                dataset = self._store.datasets.get(dataset_id)
                return render_csv(*with_texts(columns, rows, dataset, self._storage))
        return render_csv(result.hyperparameter_columns, rows)

    def get_suspects(self, job_id: str, limit: Top = 50) -> core.Suspects:
        """The rows whose labels are most likely wrong, each with its values or its image."""
        job, result = self._store.jobs.get(job_id), self.get_result(job_id)
        require_suspects(job, columns := result.hyperparameter_columns)
        read_rows = partial(self._store.outputs.table, job_id, 0, result.hyperparameter_rows)
        ranked = core.VerdictTable(columns, read_rows).suspects(limit)
        items = with_content(ranked.items, job.spec["dataset"]["id"], self._storage)
        return ranked.model_copy(update={"items": items})

    def get_metrics(self, job_id: str, max_points: MaxPoints = None) -> records.History:
        """Evaluations in order. `max_points` keeps the first, the last and evenly spaced ones."""
        return self._store.outputs.history(self._store.jobs.get(job_id).id, max_points)

    def evaluations_after(self, job_id: str, step: int) -> list[records.Evaluation]:
        return self._store.outputs.evaluations_after(job_id, step)

    def get_logs(
        self, job_id: str, cursor: Cursor = None, limit: Limit = 1000
    ) -> Page[records.LogLine]:
        """The log of all attempts, oldest line first."""
        return self._store.outputs.log(
            self._store.jobs.get(job_id).id, cursor=position(cursor), limit=limit
        )

    def list_artifacts(self, job_id: str) -> Page[core.Artifact]:
        """The files of a job that has succeeded."""
        return Page(items=self.get_result(job_id).artifacts)

    def artifact(self, job_id: str, name: str) -> Path | Iterator[bytes]:
        # Only a recorded name becomes a path, so no request can leave the job's folder.
        if all(name != artifact.name for artifact in self.get_result(job_id).artifacts):
            raise NotFoundError(f"Job {job_id} has no artifact {name[:80]!r}.")
        folder = paths.artifacts(job_id, self._store.jobs.get(job_id).attempt)
        return self._storage.download(f"{folder}/{name}")

    def list_checkpoints(self, job_id: str) -> records.Page_Checkpoint_:
        """The latest checkpoint, and the one with the lowest validation loss."""
        named = self._named_checkpoints(job_id).items()
        return records.Page_Checkpoint_(
            items=[records.Checkpoint(name=name, **stored.model_dump()) for name, stored in named],
            note=None if named else self._why_no_checkpoints(job_id),
        )

    def checkpoint(self, job_id: str, name: str) -> Path | Iterator[bytes]:
        if stored := (named := self._named_checkpoints(job_id)).get(name):
            return self._storage.download(paths.checkpoint(job_id, stored))
        why = "" if named else f" {self._why_no_checkpoints(job_id)}"
        raise NotFoundError(f"Job {job_id} has no checkpoint {name[:80]!r}.{why}")

    def _named_checkpoints(self, job_id: str) -> dict[str, records.StoredCheckpoint]:
        stored = self._store.outputs.checkpoints(self._store.jobs.get(job_id).id)
        named = {"latest": stored[-1] if stored else None, "best": core.best(stored)}
        return {name: each for name, each in named.items() if each}

    def _why_no_checkpoints(self, job_id: str) -> str:
        has_succeeded = self._store.jobs.get(job_id).state == State.SUCCEEDED
        return _DROPPED if has_succeeded else "It has not written one."
