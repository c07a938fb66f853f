"""What the service does. Most methods are, as they stand, a REST route and a gRPC call."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from bros_core import JobSpec, MemoryEstimate, SpecError
from bros_core import internal as core
from service import _paths
from service import _records as records
from service._admission import Admission
from service._callers import caller_key
from service._csv import render_csv
from service._errors import ConflictError, LimitError, NotFoundError, UnavailableError
from service._ids import taking_short_ids
from service._parameters import Budget, Cursor, Filter, Limit, MaxPoints, Rows, Top, position
from service._recent import Recent
from service._reconciler import Reconciler
from service._records import Dataset, Job, Page, State, Sweep
from service._reviews import Reviews
from service._settings import Settings
from service._storage import Storage
from service._store import Overview, Store, read_overview
from service._suspects import rank_rows, require_suspects, with_content
from service._sweeps import Conductor, SweepSpec
from service._uploads import Upload, keep_upload
from service._waiting import waiting_reason

logger = logging.getLogger(__name__)


@taking_short_ids
class Application:
    def __init__(self, store: Store, storage: Storage, settings: Settings) -> None:
        self._store, self._storage, self.settings = store, storage, settings
        conductor = Conductor(store, self._admit, lambda: self.reconciler.notify())
        self.reconciler: Reconciler = Reconciler(store, storage, settings, conductor.advance_all)
        """Whoever serves the application runs it."""
        self._admission = Admission(store.jobs, settings)
        self._workers = Recent(store.workers.alive, 0.5)
        self.reviews = Reviews(store, storage, self.submit)

    def add_dataset(self, upload: Upload) -> tuple[Dataset, bool]:
        return keep_upload(upload, self._store.datasets, self._storage)

    def get_dataset(self, dataset_id: str) -> Dataset:
        if dataset_id in core.BUILTIN_NAMES:
            return Dataset(id=dataset_id, builtin=True, summary=core.builtin_summary(dataset_id))
        return self._store.datasets.get(dataset_id)

    def list_datasets(self, cursor: Cursor = None, limit: Limit = 100) -> Page[Dataset]:
        """Uploads, newest first. The first page also has the built-in datasets, at its start."""
        uploads = self._store.datasets.page(cursor=position(cursor), limit=limit)
        builtins = [self.get_dataset(name) for name in core.BUILTIN_NAMES] if cursor is None else []
        return Page(items=builtins + uploads.items, next_cursor=uploads.next_cursor)

    def delete_dataset(self, dataset_id: str) -> None:
        """Delete an upload, unless a job that has not ended uses it."""
        if dataset_id in core.BUILTIN_NAMES:
            raise ConflictError(f"{dataset_id} is built in, and cannot be deleted.")
        self._store.datasets.delete(dataset_id)
        self._remove_garbage()

    def submit(self, spec: JobSpec, idempotency_key: str | None) -> tuple[Job, bool]:
        """Queue a job, and say whether it is new or was submitted before under this key."""
        document = spec.model_dump(mode="json")
        document["dataset"]["id"] = self._store.datasets.whole_id(spec.dataset.id)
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

    def get_sweep(self, sweep_id: str) -> Sweep:
        return self._store.sweeps.get(sweep_id)

    def list_sweeps(self, cursor: Cursor = None, limit: Limit = 100) -> Page[Sweep]:
        """Sweeps, newest first."""
        return self._store.sweeps.page(cursor=position(cursor), limit=limit)

    def list_trials(self, sweep_id: str) -> Page[records.Trial]:
        """The trials so far. Those that succeeded come first, by validation loss."""
        return Page(items=self._store.sweeps.ranking(sweep_id))

    def cancel_sweep(self, sweep_id: str) -> Sweep:
        """Start no more trials, and cancel those that are running."""
        self._store.sweeps.end(sweep_id, "cancelled")
        if (sweep := self.get_sweep(sweep_id)).state != "cancelled":
            raise ConflictError(f"Sweep {sweep_id} cannot be cancelled: it has {sweep.state}.")
        return sweep

    def delete_sweep(self, sweep_id: str) -> None:
        """Delete a sweep that has ended. Its jobs are kept."""
        self._store.sweeps.delete(sweep_id)

    def get_catalog(self) -> core.Catalog:
        """The tasks, models and solvers that this server has, and what goes with what."""
        return core.catalog()

    def estimate_memory(self, spec: JobSpec, budget_bytes: Budget = None) -> MemoryEstimate:
        """The peak memory that this job would have, and what fits a budget. Nothing is queued."""
        summary = self._dataset_of(spec).summary
        self._admission.check_models(spec)
        with self._admission.estimating():
            return core.estimate_from_summary(spec, summary, budget_bytes)

    def _dataset_of(self, spec: JobSpec) -> Dataset:
        try:
            dataset = self.get_dataset(spec.dataset.id)
        except NotFoundError as error:
            advice = f"Use the id of an upload, or one of {', '.join(core.BUILTIN_NAMES)}."
            raise SpecError("dataset.id", f"{error} {advice}") from error
        if spec.dataset.reviewed and dataset.builtin:
            raise SpecError("dataset.reviewed", "Only an upload's rows can be reviewed")
        return dataset

    def get_job(self, job_id: str) -> Job:
        return self._explained(self._store.jobs.get(job_id))

    def list_jobs(
        self,
        state: State | None = None,
        task: Filter = None,
        solver: Filter = None,
        dataset_id: Filter = None,
        cursor: Cursor = None,
        limit: Limit = 100,
    ) -> Page[Job]:
        """Jobs, newest first."""
        filters = {"state": state, "task": task, "solver": solver, "dataset_id": dataset_id}
        page = self._store.jobs.page(cursor=position(cursor), limit=limit, **filters)
        return Page(items=list(map(self._explained, page.items)), next_cursor=page.next_cursor)

    def cancel_job(self, job_id: str) -> Job:
        """Cancel a job that has not ended. Its metrics and log are kept."""
        return self._changed(self._store.jobs.cancel(job_id), "Cancelled.")

    def pause_job(self, job_id: str) -> Job:
        """Hold a job. A running one has `pausing` set until its checkpoint is written."""
        return self._changed(self._store.jobs.pause(job_id), "Asked to pause.")

    def resume_job(self, job_id: str) -> Job:
        """Queue a paused job, to go on from its checkpoint."""
        return self._changed(self._store.jobs.resume(job_id), "Resumed.")

    def retry_job(self, job_id: str) -> Job:
        """Queue a failed or cancelled job, to go on from its latest checkpoint."""
        return self._changed(self._store.jobs.retry(job_id), "Retried.")

    def delete_job(self, job_id: str) -> None:
        """Delete a job that is neither queued nor running, with all its files."""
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

    def get_result(self, job_id: str) -> records.JobResult:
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

    def hyperparameters_csv(self, job_id: str) -> Iterator[bytes]:
        result = self.get_result(job_id)
        rows = self._store.outputs.table(job_id, 0, result.hyperparameter_rows)
        return render_csv(result.hyperparameter_columns, rows)

    def get_suspects(self, job_id: str, limit: Top = 50) -> records.Suspects:
        """The rows whose labels are most likely wrong, each with its values or its image."""
        job, result = self.get_job(job_id), self.get_result(job_id)
        require_suspects(job, columns := result.hyperparameter_columns)
        rows = self._store.outputs.table(job_id, 0, result.hyperparameter_rows)
        ranked = rank_rows(columns, rows, limit)
        items = with_content(ranked.items, job.spec["dataset"]["id"], self._storage)
        return ranked.model_copy(update={"items": items})

    def get_metrics(self, job_id: str, max_points: MaxPoints = None) -> records.History:
        """Evaluations in order. `max_points` keeps the first, the last and evenly spaced ones."""
        return self._store.outputs.history(self.get_job(job_id).id, max_points)

    def evaluations_after(self, job_id: str, step: int) -> list[records.Evaluation]:
        return self._store.outputs.evaluations_after(job_id, step)

    def get_logs(
        self, job_id: str, cursor: Cursor = None, limit: Limit = 1000
    ) -> Page[records.LogLine]:
        """The log of all attempts, oldest line first."""
        return self._store.outputs.log(
            self.get_job(job_id).id, cursor=position(cursor), limit=limit
        )

    def list_artifacts(self, job_id: str) -> Page[records.Artifact]:
        """The files of a job that has succeeded."""
        return Page(items=self.get_result(job_id).artifacts)

    def artifact(self, job_id: str, name: str) -> Path | Iterator[bytes]:
        # Only a recorded name becomes a path, so no request can leave the job's folder.
        if all(name != artifact.name for artifact in self.get_result(job_id).artifacts):
            raise NotFoundError(f"Job {job_id} has no artifact {name[:80]!r}.")
        folder = _paths.artifacts(job_id, self.get_job(job_id).attempt)
        return self._storage.download(f"{folder}/{name}")

    def list_checkpoints(self, job_id: str) -> Page[records.Checkpoint]:
        """The latest checkpoint, and the one with the lowest validation loss."""
        named = self._named_checkpoints(job_id).items()
        return Page(
            items=[records.Checkpoint(name=name, **stored.model_dump()) for name, stored in named]
        )

    def checkpoint(self, job_id: str, name: str) -> Path | Iterator[bytes]:
        if stored := self._named_checkpoints(job_id).get(name):
            return self._storage.download(_paths.checkpoint(job_id, stored))
        raise NotFoundError(f"Job {job_id} has no checkpoint {name[:80]!r}.")

    def _named_checkpoints(self, job_id: str) -> dict[str, records.StoredCheckpoint]:
        stored = self._store.outputs.checkpoints(self.get_job(job_id).id)
        named = {"latest": stored[-1] if stored else None, "best": core.best(stored)}
        return {name: each for name, each in named.items() if each}

    def list_workers(self) -> Page[records.Worker]:
        """The workers that are alive."""
        return Page(items=self._workers.refresh())

    def get_caller(self) -> records.Caller:
        """The key that makes this request."""
        key = caller_key()
        return records.Caller(**key.model_dump() if key else {})

    def list_audit(self, cursor: Cursor = None, limit: Limit = 100) -> Page[records.AuditRecord]:
        """Who cancelled or deleted what, and which keys were made or revoked. Newest first."""
        return self._store.audit.page(cursor=position(cursor), limit=limit)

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
