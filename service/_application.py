"""What the service does, whatever the transport."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bros_core import JobSpec, MemoryEstimate, SpecError
from bros_core.internal import BUILTIN_NAMES, TASKS, best, builtin_summary, estimate_from_summary
from service import _paths
from service._admission import Admission
from service._csv import render_csv
from service._errors import ConflictError, LimitError, NotFoundError, UnavailableError
from service._recent import Recent
from service._reconciler import Reconciler
from service._records import (
    Checkpoint,
    Dataset,
    Evaluation,
    History,
    Job,
    JobResult,
    LogLine,
    Page,
    State,
    StoredCheckpoint,
    Suspects,
    Sweep,
    TablePage,
    Trial,
    Worker,
)
from service._settings import Settings
from service._storage import Storage
from service._store import Overview, Store, read_overview
from service._suspects import rank_rows, with_content
from service._sweeps import Conductor, SweepSpec
from service._uploads import Upload, keep_upload
from service._waiting import waiting_reason

logger = logging.getLogger(__name__)


class Application:
    def __init__(self, store: Store, storage: Storage, settings: Settings) -> None:
        self._store, self._storage, self.settings = store, storage, settings
        conductor = Conductor(store, self._admit, lambda: self.reconciler.notify())
        self.reconciler: Reconciler = Reconciler(store, storage, settings, conductor.advance_all)
        """Whoever serves the application runs it."""
        self._admission = Admission(store.jobs, settings)
        self._workers = Recent(store.workers.alive, 0.5)

    def add_dataset(self, upload: Upload) -> tuple[Dataset, bool]:
        return keep_upload(upload, self._store.datasets, self._storage)

    def dataset(self, dataset_id: str) -> Dataset:
        if dataset_id in BUILTIN_NAMES:
            return Dataset(id=dataset_id, builtin=True, summary=builtin_summary(dataset_id))
        return self._store.datasets.get(dataset_id)

    def datasets(self, *, cursor: int | None, limit: int) -> Page[Dataset]:
        """Uploads, newest first. The first page starts with the built-in datasets."""
        uploads = self._store.datasets.page(cursor=cursor, limit=limit)
        builtins = [self.dataset(name) for name in BUILTIN_NAMES] if cursor is None else []
        return Page(items=builtins + uploads.items, next_cursor=uploads.next_cursor)

    def delete_dataset(self, dataset_id: str) -> None:
        if dataset_id in BUILTIN_NAMES:
            raise ConflictError(f"{dataset_id} is built in, and cannot be deleted.")
        self._store.datasets.delete(dataset_id)
        self._remove_garbage()

    def submit(self, spec: JobSpec, idempotency_key: str | None) -> tuple[Job, bool]:
        """Queue a job, and say whether it is new or was submitted before under this key."""
        document = spec.model_dump(mode="json")
        try:
            dataset = self._admit(spec)
        except (SpecError, LimitError):
            # What was accepted once stays accepted, whatever has changed since.
            if earlier := self._store.jobs.with_key(idempotency_key, document):
                return self._explained(earlier), False
            raise
        upload_id = None if dataset.builtin else dataset.id
        job, created = self._store.jobs.add(document, upload_id=upload_id, key=idempotency_key)
        return self._changed(job, "Submitted." if created else "Submitted again."), created

    def _admit(self, spec: JobSpec) -> Dataset:
        self._admission.check_spec(spec, (dataset := self._dataset_of(spec)).summary)
        self._admission.take_place()
        return dataset

    def submit_sweep(self, spec: SweepSpec, idempotency_key: str | None) -> tuple[Sweep, bool]:
        document, dataset = spec.model_dump(mode="json"), None
        if earlier := self._store.sweeps.with_key(idempotency_key, document):
            return earlier, False
        for parameters in spec.samples():
            job = spec.trial_spec(parameters)
            try:
                dataset = dataset or self._dataset_of(job)
                self._admission.check_spec(job, dataset.summary)
            except SpecError as error:
                raise spec.located(error, parameters) from None
        self._admission.take_place()
        upload_id = dataset.id if dataset and not dataset.builtin else None
        sweeps = self._store.sweeps
        return sweeps.add(document, spec.planned(), upload_id=upload_id, key=idempotency_key)

    def sweep(self, sweep_id: str) -> Sweep:
        return self._store.sweeps.get(sweep_id)

    def sweeps(self, *, cursor: int | None, limit: int) -> Page[Sweep]:
        return self._store.sweeps.page(cursor=cursor, limit=limit)

    def trials(self, sweep_id: str) -> Page[Trial]:
        return Page(items=self._store.sweeps.ranking(sweep_id), next_cursor=None)

    def cancel_sweep(self, sweep_id: str) -> Sweep:
        self._store.sweeps.end(sweep_id, "cancelled")
        if (sweep := self.sweep(sweep_id)).state != "cancelled":
            raise ConflictError(f"Sweep {sweep_id} cannot be cancelled: it has {sweep.state}.")
        return sweep

    def delete_sweep(self, sweep_id: str) -> None:
        self._store.sweeps.delete(sweep_id)

    def estimate(self, spec: JobSpec, budget_bytes: int | None) -> MemoryEstimate:
        summary = self._dataset_of(spec).summary
        with self._admission.estimating():
            return estimate_from_summary(spec, summary, budget_bytes)

    def _dataset_of(self, spec: JobSpec) -> Dataset:
        try:
            return self.dataset(spec.dataset.id)
        except NotFoundError as error:
            advice = f"Use the id of an upload, or one of {', '.join(BUILTIN_NAMES)}."
            raise SpecError("dataset.id", f"{error} {advice}") from error

    def job(self, job_id: str) -> Job:
        return self._explained(self._store.jobs.get(job_id))

    def jobs(self, *, cursor: int | None, limit: int, **filters: str | None) -> Page[Job]:
        page = self._store.jobs.page(cursor=cursor, limit=limit, **filters)
        return Page(items=list(map(self._explained, page.items)), next_cursor=page.next_cursor)

    def cancel(self, job_id: str) -> Job:
        return self._changed(self._store.jobs.cancel(job_id), "Cancelled.")

    def pause(self, job_id: str) -> Job:
        return self._changed(self._store.jobs.pause(job_id), "Asked to pause.")

    def resume(self, job_id: str) -> Job:
        return self._changed(self._store.jobs.resume(job_id), "Resumed.")

    def retry(self, job_id: str) -> Job:
        return self._changed(self._store.jobs.retry(job_id), "Retried.")

    def delete_job(self, job_id: str) -> None:
        self._store.jobs.delete(job_id)
        logger.info("Deleted.", extra={"job_id": job_id})
        self._remove_garbage()

    def _changed(self, job: Job, note: str) -> Job:
        logger.info(note, extra={"job_id": job.id})
        if job.state == State.QUEUED:
            self.reconciler.notify()
        # The change is committed, so it must not be answered with an error.
        with suppress(UnavailableError):
            return self._explained(job)
        return job

    def _explained(self, job: Job) -> Job:
        if job.state != State.QUEUED:
            return job
        reason = waiting_reason(job, self._workers.get(), self.reconciler.broker_up)
        return job.model_copy(update={"waiting_reason": reason})

    def _remove_garbage(self) -> None:
        # The reconciler tries again.
        with suppress(UnavailableError):
            self._store.garbage.sweep(self._storage.remove)

    def result(self, job_id: str) -> JobResult:
        return self._store.jobs.result(job_id)

    def hyperparameters(self, job_id: str, *, start: int, limit: int) -> TablePage:
        result = self.result(job_id)
        columns, total = result.hyperparameter_columns, result.hyperparameter_rows
        stop = min(start + limit, total)
        rows = self._store.outputs.table(job_id, start, stop)
        return TablePage(
            items=[dict(zip(columns, row, strict=True)) for row in rows],
            next_cursor=str(stop) if stop < total else None,
            columns=columns,
            total=total,
        )

    def hyperparameters_csv(self, job_id: str) -> Iterator[bytes]:
        result = self.result(job_id)
        rows = self._store.outputs.table(job_id, 0, result.hyperparameter_rows)
        return render_csv(result.hyperparameter_columns, rows)

    def suspects(self, job_id: str, limit: int) -> Suspects:
        job, result = self.job(job_id), self.result(job_id)
        if not (task := TASKS.get(job.spec["task"])) or task.answer != "suspects":
            raise ConflictError(f"Job {job_id} has no suspects: its task does not judge rows.")
        rows = self._store.outputs.table(job_id, 0, result.hyperparameter_rows)
        ranked = rank_rows(result.hyperparameter_columns, rows, limit)
        return with_content(ranked, job.spec["dataset"]["id"], self._storage)

    def history(self, job_id: str, max_points: int | None) -> History:
        return self._store.outputs.history(self.job(job_id).id, max_points)

    def evaluations_after(self, job_id: str, step: int) -> list[Evaluation]:
        return self._store.outputs.evaluations_after(job_id, step)

    def log(self, job_id: str, *, cursor: int | None, limit: int) -> Page[LogLine]:
        return self._store.outputs.log(self.job(job_id).id, cursor=cursor, limit=limit)

    def artifact(self, job_id: str, name: str) -> Path | Iterator[bytes]:
        # Only a recorded name becomes a path, so no request can leave the job's folder.
        if all(name != artifact.name for artifact in self.result(job_id).artifacts):
            raise NotFoundError(f"Job {job_id} has no artifact {name[:80]!r}.")
        folder = _paths.artifacts(job_id, self.job(job_id).attempt)
        return self._storage.download(f"{folder}/{name}")

    def checkpoints(self, job_id: str) -> Page[Checkpoint]:
        named = self._named_checkpoints(job_id).items()
        items = [Checkpoint(name=name, **stored.model_dump()) for name, stored in named]
        return Page(items=items, next_cursor=None)

    def checkpoint(self, job_id: str, name: str) -> Path | Iterator[bytes]:
        if stored := self._named_checkpoints(job_id).get(name):
            return self._storage.download(_paths.checkpoint(job_id, stored))
        raise NotFoundError(f"Job {job_id} has no checkpoint {name[:80]!r}.")

    def _named_checkpoints(self, job_id: str) -> dict[str, StoredCheckpoint]:
        stored = self._store.outputs.checkpoints(self.job(job_id).id)
        named = {"latest": stored[-1] if stored else None, "best": best(stored)}
        return {name: each for name, each in named.items() if each}

    def workers(self) -> Page[Worker]:
        return Page(items=self._workers.refresh(), next_cursor=None)

    def overview(self, *, results: int) -> Overview:
        return read_overview(self._store.database, results=results)

    def check_ready(self) -> None:
        """The broker is not needed: jobs accepted while it is down run once it is back."""
        try:
            self._store.check()
            self._storage.check()
        except UnavailableError as error:
            # Anyone may ask, so the cause, which can name machines, goes only to the log.
            logger.warning("%s", error)
            raise UnavailableError(f"{str(error).partition(':')[0]}.") from error
