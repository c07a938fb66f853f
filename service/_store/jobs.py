"""Jobs as their submitters see them: added, read, listed and cancelled."""

import uuid
from dataclasses import dataclass
from typing import Any

from sqlalchemy import func, select

from service._errors import ConflictError
from service._records import Job, JobResult, Page, State
from service._store.clock import now
from service._store.database import Database
from service._store.rows import fetch_one, fetch_page
from service._store.schema import jobs
from service._store.transitions import leave

_JOBS = select(jobs.c.number, *(jobs.c[name] for name in Job.model_fields))


@dataclass(frozen=True)
class Overview:
    counts: dict[State, int]
    oldest_queued_seconds: float
    running: list[Job]
    succeeded: list[tuple[Job, JobResult]]


def _same_spec(stored: Any, given: Any) -> bool:
    """A spec from an earlier release lacks the fields added since, whose default is null."""
    if isinstance(stored, dict) and isinstance(given, dict):
        return all(_same_spec(stored.get(key), given.get(key)) for key in stored | given)
    return bool(stored == given)


class Jobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(
        self, spec: dict[str, Any], *, upload_id: str | None = None, key: str | None = None
    ) -> tuple[Job, bool]:
        """Queue a job, or find the one that has this idempotency key. Say whether it is new."""
        statement = self._database.insert(jobs).values(
            id=uuid.uuid4().hex,
            idempotency_key=key,
            spec=spec,
            upload_id=upload_id,
            state=State.QUEUED,
            attempt=0,
            lost_leases=0,
            step=0,
            metrics={},
            created_at=now(),
            queued_at=now(),
        )
        statement = statement.on_conflict_do_nothing(index_elements=[jobs.c.idempotency_key])
        with self._database.write() as connection:
            if row := connection.execute(statement.returning(jobs)).mappings().first():
                return Job.model_validate(row), True
            row = connection.execute(_JOBS.where(jobs.c.idempotency_key == key)).mappings().one()
        if not _same_spec(row["spec"], spec):
            raise ConflictError(
                f"This idempotency key was used for job {row['id']}, which has another spec."
            )
        return Job.model_validate(row), False

    def get(self, job_id: str) -> Job:
        with self._database.read() as connection:
            return Job.model_validate(fetch_one(connection, _JOBS, jobs, "job", job_id))

    def page(self, *, state: State | None, cursor: int | None, limit: int) -> Page[Job]:
        query = _JOBS if state is None else _JOBS.where(jobs.c.state == state)
        with self._database.read() as connection:
            return fetch_page(connection, query, jobs.c.number, Job, cursor=cursor, limit=limit)

    def result(self, job_id: str) -> JobResult:
        query = select(jobs.c.state, jobs.c.error, jobs.c.result)
        with self._database.read() as connection:
            row = fetch_one(connection, query, jobs, "job", job_id)
        if row["state"] == State.FAILED:
            raise ConflictError(f"Job {job_id} has no result: it failed. {row['error']}")
        if row["result"] is None:
            raise ConflictError(f"Job {job_id} has no result: it is {row['state']}.")
        return JobResult.model_validate(row["result"])

    def cancel(self, job_id: str) -> Job:
        """End a job at once. Its worker finds out at its next write, and stops the training."""
        with self._database.write() as connection:
            row = fetch_one(connection, _JOBS.with_for_update(), jobs, "job", job_id)
            if row["state"] in (State.SUCCEEDED, State.FAILED):
                raise ConflictError(f"Job {job_id} cannot be cancelled: it has {row['state']}.")
            if row["state"] != State.CANCELLED:
                leave(connection, job_id, State.CANCELLED, "Cancelled.")
        return self.get(job_id)

    def count_queued(self, *, at_most: int) -> int:
        queued = select(jobs.c.number).where(jobs.c.state == State.QUEUED).limit(at_most)
        with self._database.read() as connection:
            return connection.scalar(select(func.count()).select_from(queued.subquery())) or 0

    def overview(self, *, results: int) -> Overview:
        """The queue, the running jobs, and this many of the latest results."""
        by_state = select(jobs.c.state, func.count()).group_by(jobs.c.state)
        waiting = select(func.min(jobs.c.queued_at), now()).where(jobs.c.state == State.QUEUED)
        running = _JOBS.where(jobs.c.state == State.RUNNING)
        latest = select(jobs).where(jobs.c.state == State.SUCCEEDED)
        latest = latest.order_by(jobs.c.finished_at.desc()).limit(results)
        with self._database.read() as connection:
            counts = {state: count for state, count in connection.execute(by_state)}  # noqa: C416
            oldest, current = connection.execute(waiting).one()
            return Overview(
                counts={state: counts.get(state, 0) for state in State},
                oldest_queued_seconds=(current - oldest).total_seconds() if oldest else 0,
                running=[Job.model_validate(row) for row in connection.execute(running).mappings()],
                succeeded=[
                    (Job.model_validate(row), JobResult.model_validate(row["result"]))
                    for row in connection.execute(latest).mappings()
                ],
            )
