"""Jobs as workers see them: claimed under a lease, reported on, and ended or given back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, delete, select, update

from bros_core import Progress
from bros_core._result import Cell
from service._errors import SupersededError
from service._records import Failure, JobResult, State
from service._store.clock import now
from service._store.database import Database
from service._store.schema import evaluations, hyperparameters, jobs
from service._store.transitions import fail, leave, write_log


@dataclass(frozen=True)
class Claim:
    job_id: str
    attempt: int
    spec: dict[str, Any]
    upload_id: str | None
    lease_seconds: float


class Attempts:
    """A method that takes a claim renews its lease, or raises `SupersededError`.

    Each can be repeated when the connection broke before the commit was acknowledged.
    """

    def __init__(self, database: Database) -> None:
        self._database = database

    def claim(self, worker: str, lease_seconds: float) -> Claim | None:
        """Take the oldest queued job, if there is one. It starts from step 0."""
        oldest = select(jobs.c.number).where(jobs.c.state == State.QUEUED)
        oldest = oldest.order_by(jobs.c.number).limit(1).with_for_update(skip_locked=True)
        statement = (
            update(jobs)
            .where(jobs.c.number == oldest.scalar_subquery(), jobs.c.state == State.QUEUED)
            .values(
                state=State.RUNNING,
                attempt=jobs.c.attempt + 1,
                lease_expires_at=now(lease_seconds),
                started_at=now(),
                step=0,
                metrics={},
                peak_memory_bytes=None,
            )
            .returning(jobs.c.id, jobs.c.attempt, jobs.c.spec, jobs.c.upload_id)
        )
        with self._database.write() as connection:
            row = connection.execute(statement).first()
            if row is None:
                return None
            connection.execute(delete(evaluations).where(evaluations.c.job_id == row.id))
            write_log(connection, row.id, row.attempt, [("info", f"Started on {worker}.")])
        return Claim(row.id, row.attempt, row.spec, row.upload_id, lease_seconds)

    def report(
        self, claim: Claim, progress: Sequence[Progress] = (), log: Sequence[tuple[str, str]] = ()
    ) -> None:
        """Record what happened since the last report. With no news, this is a heartbeat."""
        values = progress[-1].model_dump(exclude={"metrics"}) if progress else {}
        evaluated = {each.step: each.metrics for each in progress if each.metrics}
        if evaluated:
            values["metrics"] = evaluated[max(evaluated)]
        insert = self._database.insert(evaluations)
        upsert = insert.on_conflict_do_update(
            index_elements=evaluations.primary_key, set_={"metrics": insert.excluded.metrics}
        )
        rows = [
            {"job_id": claim.job_id, "step": step, "metrics": metrics}
            for step, metrics in evaluated.items()
        ]
        with self._fenced(claim, **values) as connection:
            if rows:
                connection.execute(upsert, rows)
            write_log(connection, claim.job_id, claim.attempt, log)

    def add_rows(self, claim: Claim, first_row: int, block: list[list[Cell]]) -> None:
        """Store a block of the hyperparameter table. Nobody reads it before the job succeeds."""
        insert = self._database.insert(hyperparameters).on_conflict_do_nothing()
        with self._fenced(claim) as connection:
            connection.execute(
                insert, {"job_id": claim.job_id, "first_row": first_row, "block": block}
            )

    def succeed(self, claim: Claim, result: JobResult) -> None:
        try:
            with self._fenced(claim) as connection:
                leave(
                    connection,
                    claim.job_id,
                    State.SUCCEEDED,
                    "Succeeded.",
                    result=result.model_dump(mode="json"),
                    metrics=result.metrics,
                    peak_memory_bytes=result.peak_memory_bytes,
                )
        except SupersededError:
            # A repeat must not look like a loss, or the worker would discard the artifacts.
            query = select(jobs.c.state).filter_by(id=claim.job_id, attempt=claim.attempt)
            with self._database.read() as connection:
                if connection.scalar(query) != State.SUCCEEDED:
                    raise

    def fail(self, claim: Claim, failure: Failure) -> None:
        with self._fenced(claim) as connection:
            fail(connection, claim.job_id, failure)

    def release(self, claim: Claim) -> None:
        """Give a job back to the queue. This does not count towards the cap on attempts."""
        with self._fenced(claim) as connection:
            leave(connection, claim.job_id, State.QUEUED, "The worker was stopped. Queued again.")

    def expire_leases(self, max_attempts: int) -> list[str]:
        """Requeue the jobs of silent workers, or fail them at the cap. Return their ids."""
        query = select(jobs.c.id, jobs.c.lost_leases).with_for_update(skip_locked=True)
        query = query.where(jobs.c.state == State.RUNNING, jobs.c.lease_expires_at < now())
        with self._database.write() as connection:
            expired = connection.execute(query).all()
            for job_id, lost_before in expired:
                lost = lost_before + 1
                if lost < max_attempts:
                    note = "The worker stopped responding. Queued again."
                    leave(connection, job_id, State.QUEUED, note, lost_leases=lost)
                else:
                    error = (
                        f"The job's worker stopped responding on {lost} of its attempts, which is "
                        "the limit (BROS_MAX_ATTEMPTS). Look in the workers' output for the cause."
                    )
                    failure = Failure(error=error, error_kind="worker_lost")
                    fail(connection, job_id, failure, lost_leases=lost)
        return [row.id for row in expired]

    @contextmanager
    def _fenced(self, claim: Claim, **values: object) -> Iterator[Connection]:
        statement = (
            update(jobs)
            .filter_by(id=claim.job_id, attempt=claim.attempt, state=State.RUNNING)
            .values(lease_expires_at=now(claim.lease_seconds), **values)
        )
        with self._database.write() as connection:
            if connection.execute(statement).rowcount != 1:
                raise SupersededError(f"Attempt {claim.attempt} no longer owns {claim.job_id}.")
            yield connection
