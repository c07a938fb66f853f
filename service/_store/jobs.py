"""Jobs as their submitters see them: added, read, listed, steered and deleted."""

import uuid
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sqlalchemy import ColumnElement, Connection, RowMapping, delete, func, or_, select, update
from sqlalchemy.exc import IntegrityError

from bros_core.internal import BUILTIN_NAMES, JobResult
from service._auth import caller_name, may_change, own_idempotency_key, ownership
from service._errors import ConflictError, NotFoundError
from service._records import ENDED, Cancellation, Footprint, Job, Page, State, queue_of
from service._storage import paths
from service._store.audit import record, whose
from service._store.database import Repository, even_on_full_disk, lock_own, now, upsert, visible
from service._store.footprints import columns_of
from service._store.schema import jobs
from service._store.sharing.decisions import revision_of
from service._store.transitions import count_ended, discard, transition

JOBS = select(jobs.c.number, *(jobs.c[name] for name in Job.model_fields if name in jobs.c))


_CANCELLED_AT_ONCE = 100


def _matching(filters: Mapping[str, str | None]) -> Iterator[ColumnElement[bool]]:
    yield from visible(jobs)
    for name, value in filters.items():
        if value and name == "owner":
            yield or_(jobs.c.owner == value, jobs.c.owner_name == value)
        elif value:
            yield jobs.c[name] == value


def same_spec(stored: Any, given: Any) -> bool:
    """A spec from an earlier release lacks the fields added since."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return all(same_spec(value, given.get(key)) for key, value in stored.items())
    return bool(stored == given)


def origin_of(connection: Connection, upload_id: str | None) -> dict[str, Any]:
    """What a job or a sweep that is submitted now takes from its upload and its caller."""
    revision = revision_of(connection, upload_id) if upload_id else None
    return {"upload_id": upload_id, "revision": revision, **ownership()}


def insert_job(
    connection: Connection,
    spec: dict[str, Any],
    origin: Mapping[Any, Any],
    key: str | None,
    footprint: Footprint | None,
) -> Job | None:
    """None if a job has this idempotency key. `origin` is its sweep's row, or `origin_of`."""
    values = {
        "id": uuid.uuid4().hex,
        "idempotency_key": key,
        "spec": spec,
        **{name: spec.get(name) for name in ("name", "task", "solver")},
        "dataset_id": spec.get("dataset", {}).get("id"),
        **{name: origin[name] for name in ("upload_id", "revision", "owner", "owner_name")},
        "queue": queue_of(spec),
        "devices": spec.get("devices", 1),
        "priority": spec.get("priority", 0),
        **columns_of(footprint, queue_of(spec)),
    }
    statement = upsert(connection, jobs).values(_NEW)
    statement = statement.on_conflict_do_nothing(index_elements=["idempotency_key"])
    row = connection.execute(statement.returning(jobs), values).mappings().first()
    return Job.model_validate(row) if row else None


class Jobs(Repository):
    def add(
        self,
        spec: dict[str, Any],
        *,
        upload_id: str | None = None,
        key: str | None = None,
        footprint: Footprint | None = None,
    ) -> tuple[Job, bool]:
        """Queue a job, or find the one that has this idempotency key. Say whether it is new."""
        try:
            with self._database.write() as connection:
                origin = origin_of(connection, upload_id)
                job = insert_job(connection, spec, origin, own_idempotency_key(key), footprint)
        except IntegrityError as error:
            raise NotFoundError(f"There is no dataset {upload_id!r}.") from error
        if job:
            return job, True
        if earlier := self.with_key(key, spec):
            return earlier, False
        return self.add(spec, upload_id=upload_id, key=key, footprint=footprint)

    def with_key(self, key: str | None, spec: dict[str, Any]) -> Job | None:
        row = self._keyed(jobs, key, lambda row: same_spec(row["spec"], spec), "another spec")
        return Job.model_validate(row) if row else None

    def get(self, job_id: str) -> Job:
        return Job.model_validate(self._one(JOBS, jobs, job_id))

    def get_several(self, job_ids: Collection[str]) -> list[Job]:
        """Those that exist."""
        with self._database.read() as connection:
            rows = connection.execute(JOBS.where(jobs.c.id.in_(job_ids))).mappings()
            return list(map(Job.model_validate, rows))

    def full_id(self, start: str) -> str:
        return self._full_id(jobs, start)

    def page(self, *, cursor: int | None, limit: int, **filters: str | None) -> Page[Job]:
        return self._page(JOBS.where(*_matching(filters)), Job, cursor, limit)

    def result(self, job_id: str) -> JobResult:
        row = self._one(select(jobs.c.state, jobs.c.error, jobs.c.result), jobs, job_id)
        if row["state"] == State.FAILED:
            raise ConflictError(f"Job {job_id} has no result: it failed. {row['error']}")
        if row["result"] is None:
            raise ConflictError(f"Job {job_id} has no result: it is {row['state']}.")
        return JobResult.model_validate(row["result"])

    @even_on_full_disk
    def cancel(self, job_id: str) -> Job:
        """End a job at once. Its worker finds out at its next write, and stops the training."""
        with self._locked(job_id, "cancelled", State.SUCCEEDED, State.FAILED) as (connection, row):
            if row["state"] != State.CANCELLED:
                _cancel(connection, row)
        return self.get(job_id)

    @even_on_full_disk
    def cancel_matching(self, **filters: str | None) -> Cancellation:
        """Queued ones go first, so that no worker starts one of them in place of another."""
        live = jobs.c.finished_at.is_(None)
        query = select(jobs.c.id, jobs.c.owner).where(live, *_matching(filters))
        with self._database.read() as connection:
            found = connection.execute(query.order_by(jobs.c.state, jobs.c.number)).all()
        own, cancelled = [job.id for job in found if may_change(job.owner)], 0
        for start in range(0, len(own), _CANCELLED_AT_ONCE):
            some = select(jobs).where(live, jobs.c.id.in_(own[start : start + _CANCELLED_AT_ONCE]))
            with self._database.write() as connection:
                locked = connection.execute(some.order_by(jobs.c.number).with_for_update())
                for row in locked.mappings().all():
                    _cancel(connection, row)
                    cancelled += 1
        return Cancellation(cancelled=cancelled, forbidden=len(found) - len(own))

    def pause(self, job_id: str) -> Job:
        """A running job stays so, with `pausing` set, until its worker has a checkpoint."""
        with self._locked(job_id, "paused", *ENDED) as (connection, row):
            if row["state"] == State.QUEUED:
                transition(connection, job_id, State.PAUSED, "Paused.")
            elif row["state"] == State.RUNNING:
                connection.execute(update(jobs).filter_by(id=job_id).values(pausing=True))
        return self.get(job_id)

    def resume(self, job_id: str) -> Job:
        with self._locked(job_id, "resumed", *ENDED) as (connection, row):
            if row["state"] == State.PAUSED:
                transition(connection, job_id, State.QUEUED, "Resumed.")
            else:
                connection.execute(update(jobs).filter_by(id=job_id).values(pausing=False))
        return self.get(job_id)

    def retry(self, job_id: str) -> Job:
        """Queue a failed or cancelled job, with new allowances of attempts and time."""
        with self._locked(job_id, "retried", State.SUCCEEDED, State.PAUSED) as (connection, row):
            if row["state"] in ENDED:
                if not row["upload_id"] and row["spec"]["dataset"]["id"] not in BUILTIN_NAMES:
                    raise ConflictError(f"Job {job_id} cannot be retried: its dataset is deleted.")
                cleared = dict.fromkeys(["error", "error_kind", "error_details", "finished_at"])
                fresh = {"lost_leases": 0, "seconds_used": 0}
                if row["needed_source"] == "unknown":
                    # What kept it from being estimated may have been mended.
                    cleared |= dict.fromkeys(columns_of(Footprint("unknown"), row["queue"]))
                transition(connection, job_id, State.QUEUED, "Retried.", **cleared, **fresh)
                count_ended(connection, row["state"], row["error_kind"], -1)
        return self.get(job_id)

    @even_on_full_disk
    def delete(self, job_id: str) -> None:
        action = "deleted before it is cancelled"
        with self._locked(job_id, action, State.QUEUED, State.RUNNING) as (connection, row):
            connection.execute(delete(jobs).filter_by(id=job_id))
            discard(connection, paths.of_job(job_id, row["attempt"]))
            record(connection, "delete_job", job_id, _described(row))
            if row["state"] in ENDED:
                count_ended(connection, row["state"], row["error_kind"], -1)

    def count_queued(
        self, *, at_most: int, queue: str | None = None, owner: str | None = None
    ) -> int:
        queued = select(jobs.c.number).where(jobs.c.state == State.QUEUED).limit(at_most)
        if owner:
            queued = queued.where(jobs.c.owner == owner)
        if queue:
            queued = queued.where(jobs.c.queue.in_([queue, "any"]))
        with self._database.read() as connection:
            return connection.scalar(select(func.count()).select_from(queued.subquery())) or 0

    @contextmanager
    def _locked(
        self, job_id: str, action: str, *refused: State
    ) -> Iterator[tuple[Connection, RowMapping]]:
        with self._database.write() as connection:
            row = lock_own(connection, jobs, job_id)
            if row["state"] in refused:
                verb = "has" if row["state"] in (State.SUCCEEDED, State.FAILED) else "is"
                raise ConflictError(f"Job {job_id} cannot be {action}: it {verb} {row['state']}.")
            yield connection, row


def _cancel(connection: Connection, row: RowMapping) -> None:
    transition(connection, row["id"], State.CANCELLED, _with_caller("Cancelled"))
    record(connection, "cancel_job", row["id"], _described(row))


def _described(row: RowMapping) -> str:
    return f"A {row['state']} {row['spec']['task']} job {whose(row['owner_name'])}."


def _with_caller(note: str) -> str:
    return f"{note} by {name}." if (name := caller_name()) else f"{note}."


_NEW: dict[str, Any] = {
    "state": State.QUEUED,
    "attempt": 0,
    "lost_leases": 0,
    "step": 0,
    "metrics": {},
    "created_at": now(),
    "queued_at": now(),
}
