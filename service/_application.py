"""What the service does. Most methods are, as they stand, a REST route and a gRPC call."""

import logging
import threading
from collections.abc import Callable, Collection
from contextlib import suppress

from bros_core import JobSpec, MemoryEstimate, SpecError
from bros_core import internal as core
from service import _records as records
from service._auth import caller_key, confined_owner
from service._cache import CachedValue
from service._datasets import Upload, store_upload
from service._errors import (
    CallerGoneError,
    ConflictError,
    LimitError,
    NotFoundError,
    UnavailableError,
)
from service._jobs import JobOutputs
from service._parameters import Budget, Cursor, Filter, KeyName, Limit, Name, Owner, position
from service._records import Dataset, Footprint, Job, Page, State, Sweep
from service._reviews import Reviews
from service._scheduling import (
    Admission,
    MemoryEstimator,
    OversizedJobs,
    Reconciler,
    bound,
    waiting_reason,
)
from service._settings import Settings
from service._short_ids import accepts_short_ids
from service._storage import Storage
from service._store import JobFootprint, Overview, Store, read_overview
from service._sweeps import SweepScheduler, SweepSpec

logger = logging.getLogger(__name__)


@accepts_short_ids
class Application(JobOutputs):
    def __init__(self, store: Store, storage: Storage, settings: Settings) -> None:
        super().__init__(store, storage)
        self.settings = settings
        estimator = MemoryEstimator(store, self._summary_of, self._notify)
        self._oversized = oversized = OversizedJobs(
            store, self._summary_of, settings.too_large_seconds
        )
        scheduler = SweepScheduler(
            store, self._admit, self._notify, lambda job: job in oversized.since
        )
        self.reconciler: Reconciler = Reconciler(
            store,
            storage,
            settings,
            scheduler.advance_all,
            [estimator.estimate_all, oversized.review],
        )
        """Whoever serves the application runs it."""
        self._admission = Admission(store.jobs, settings)
        self._workers = CachedValue(store.workers.alive, 0.5)
        self.reviews = Reviews(store, storage, self.submit)
        self.stopping = threading.Event()
        """Whoever serves the application sets it, to end uploads and streams."""

    def check_running(self) -> None:
        if self.stopping.is_set():
            raise UnavailableError("The server is stopping. Try again when it is back.")

    def add_dataset(self, upload: Upload, is_awaited: Callable[[], bool]) -> tuple[Dataset, bool]:
        def check() -> None:
            self.check_running()
            if not is_awaited():
                raise CallerGoneError("The caller has gone, so the upload is not stored.")

        return store_upload(upload, self._store.datasets, self._storage, check)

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
        """Delete an upload, unless a live job uses it. Others' paused jobs are cancelled."""
        if dataset_id in core.BUILTIN_NAMES:
            raise ConflictError(f"{dataset_id} is built in, and cannot be deleted.")
        self._store.datasets.delete(dataset_id)
        self._remove_garbage()

    def list_shares(self, dataset_id: str) -> Page[records.Share]:
        """Whom the dataset's owner has shared it with."""
        return Page(items=self._store.shares.of(self.get_dataset(dataset_id).id))

    def share_dataset(self, dataset_id: str, key: KeyName, review: bool = False) -> records.Share:
        """Let the key with this name or id see an upload and its jobs, or also review it."""
        return self._store.shares.put(dataset_id, key, review=review)

    def unshare_dataset(self, dataset_id: str, key: KeyName) -> None:
        """End a share, by its `owner` or `owner_name`."""
        self._store.shares.remove(dataset_id, key)

    def submit(self, spec: JobSpec, idempotency_key: str | None) -> tuple[Job, bool]:
        """Queue a job, and say whether it is new or was submitted before under this key."""
        document = spec.model_dump(mode="json")
        document["dataset"]["id"] = self._store.datasets.full_id(spec.dataset.id)
        try:
            footprint = self._admit(spec)
        except (SpecError, LimitError):
            # What was accepted once stays accepted, whatever has changed since.
            if earlier := self._store.jobs.with_key(idempotency_key, document):
                return self._explained(earlier), False
            raise
        upload_id = None if spec.dataset.id in core.BUILTIN_NAMES else document["dataset"]["id"]
        job, created = self._store.jobs.add(
            document, upload_id=upload_id, key=idempotency_key, footprint=footprint
        )
        return self._changed(job, "Submitted." if created else "Submitted again."), created

    def _admit(self, spec: JobSpec) -> Footprint | None:
        self._admission.check_spec(spec, summary := self._summary_of(spec))
        self._admission.reserve_queue_slot()
        return bound(spec, summary)

    def _notify(self) -> None:
        self.reconciler.notify()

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
        self._admission.reserve_queue_slot(min(spec.parallel or 1, spec.planned()))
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
        """This job's peak memory and time, and what fits a budget. Nothing is queued."""
        summary = self._summary_of(spec)
        core.check_models(spec)
        with self._admission.estimating():
            return core.estimate_from_summary(spec, summary, budget_bytes, timed=True)

    def _summary_of(self, spec: JobSpec) -> core.DatasetSummary:
        return self._dataset_of(spec).summary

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

    def get_jobs(self, job_ids: Collection[str]) -> list[Job]:
        return list(map(self._explained, self._store.jobs.get_several(job_ids)))

    def list_jobs(
        self,
        state: State | None = None,
        task: Filter = None,
        solver: Filter = None,
        dataset_id: Filter = None,
        cursor: Cursor = None,
        limit: Limit = 100,
        name: Name = None,
        owner: Owner = None,
    ) -> Page[Job]:
        """Jobs, newest first."""
        filters = {"state": state, "task": task, "solver": solver, "dataset_id": dataset_id}
        filters |= {"name": name, "owner": owner}
        page = self._store.jobs.page(cursor=position(cursor), limit=limit, **filters)
        return Page(items=list(map(self._explained, page.items)), next_cursor=page.next_cursor)

    def cancel_job(self, job_id: str) -> Job:
        """Cancel a job that has not ended. Its metrics and log are kept."""
        return self._changed(self._store.jobs.cancel(job_id), "Cancelled.")

    def cancel_jobs(
        self,
        state: State | None = None,
        task: Filter = None,
        solver: Filter = None,
        dataset_id: Filter = None,
        name: Name = None,
        owner: Owner = None,
    ) -> records.Cancellation:
        """Cancel the jobs that match all these filters and have not ended. Give at least one."""
        filters = {"state": state, "task": task, "solver": solver, "dataset_id": dataset_id}
        filters |= {"name": name, "owner": owner}
        if not any(filters.values()):
            raise SpecError("filter", f"Give at least one of {', '.join(filters)}")
        return self._store.jobs.cancel_matching(**filters)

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
        # A bound is one figure for all devices, so most jobs need no further query.
        queued = JobFootprint(job.id, job.spec, None, None)
        if job.needed_source == "bound":
            queued = queued._replace(footprint=Footprint.at_most(job.needed_bytes or 0))
        elif job.needed_source:
            queued = self._store.footprints.get(job.id) or queued
        workers = self._workers.get() + self.reconciler.handshake.foreign_workers
        verdict = self._oversized.never_fits(queued, workers)
        broker_up = self.reconciler.broker_up
        reason = verdict.text if verdict else waiting_reason(queued, workers, broker_up)
        return job.model_copy(update={"waiting_reason": reason})

    def _remove_garbage(self) -> None:
        # The reconciler tries again.
        with suppress(UnavailableError):
            self._store.garbage.collect(self._storage.remove)

    def list_workers(self) -> Page[records.Worker]:
        """The workers that are alive. One that uses another database has no slots, and a fault."""
        return Page(items=self._workers.refresh() + self.reconciler.handshake.foreign_workers)

    def get_caller(self) -> records.Caller:
        """The key that makes this request."""
        key = caller_key()
        return records.Caller(
            **key.model_dump() if key else {}, private_data=bool(confined_owner())
        )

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
