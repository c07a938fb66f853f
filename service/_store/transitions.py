"""Writes that several transitions share. The caller holds the lock on the job's row."""

from collections.abc import Sequence

from sqlalchemy import Connection, delete, insert, update

from service._records import Failure, State, storable
from service._store.clock import now
from service._store.schema import hyperparameters, jobs, logs


def leave(connection: Connection, job_id: str, state: State, note: str, **values: object) -> None:
    """Move a job to a state in which no worker owns it, and note why in its log."""
    values["queued_at" if state == State.QUEUED else "finished_at"] = now()
    statement = update(jobs).where(jobs.c.id == job_id).returning(jobs.c.attempt)
    statement = statement.values(state=state, lease_expires_at=None, **values)
    attempt = connection.execute(statement).scalar_one()
    if state != State.SUCCEEDED:
        connection.execute(delete(hyperparameters).where(hyperparameters.c.job_id == job_id))
    write_log(connection, job_id, attempt, [("error" if state == State.FAILED else "info", note)])


def fail(connection: Connection, job_id: str, failure: Failure, **values: object) -> None:
    fields = failure.model_dump() | {"error": storable(failure.error)}
    leave(connection, job_id, State.FAILED, failure.error, **fields, **values)


def write_log(
    connection: Connection, job_id: str, attempt: int, lines: Sequence[tuple[str, str]]
) -> None:
    """Append (level, message) pairs."""
    if lines:
        connection.execute(
            insert(logs).values(job_id=job_id, attempt=attempt, time=now()),
            [{"level": level, "message": storable(message)} for level, message in lines],
        )
