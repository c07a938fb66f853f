"""Writes that several transitions share. The caller holds the lock on the job's row."""

from collections.abc import Iterable, Sequence

from sqlalchemy import Connection, delete, insert, select, update

from bros_core.internal import storable
from service._records import ENDED, Failure, Requeue, State
from service._store.database import now, upsert
from service._store.schema import garbage, hyperparameters, jobs, logs, tallies


def transition(
    connection: Connection, job_id: str, state: State, note: str, **values: object
) -> None:
    """Move a job to a state in which no worker owns it, and note why in its log."""
    values["finished_at" if state in ENDED else "queued_at"] = now()
    statement = update(jobs).where(jobs.c.id == job_id).values(stalled_since=None, phase=None)
    statement = statement.values(state=state, lease_expires_at=None, pausing=False, **values)
    attempt, error_kind = connection.execute(
        statement.returning(jobs.c.attempt, jobs.c.error_kind)
    ).one()
    if state != State.SUCCEEDED:
        connection.execute(delete(hyperparameters).where(hyperparameters.c.job_id == job_id))
    write_log(connection, job_id, attempt, [("error" if state == State.FAILED else "info", note)])
    if state in ENDED:
        count_ended(connection, state, error_kind, 1)


def requeue(
    connection: Connection, job_id: str, cause: Requeue, note: str, **values: object
) -> None:
    """An attempt is over and the job is not. It waits for another, or for its user."""
    if connection.scalar(select(jobs.c.pausing).filter_by(id=job_id)):
        transition(connection, job_id, State.PAUSED, "Paused.", **values)
    else:
        transition(connection, job_id, State.QUEUED, f"{note} Queued again.", **values)
        _tally(connection, State.QUEUED, cause, stored=0, total=1)


def fail(connection: Connection, job_id: str, failure: Failure, **values: object) -> None:
    fields = failure.model_dump() | {"error": storable(failure.error)}
    transition(connection, job_id, State.FAILED, failure.error, **fields, **values)


def count_ended(connection: Connection, state: str, error_kind: str | None, change: int) -> None:
    """Count a job that has ended, or with -1 one that was retried or deleted."""
    _tally(connection, state, error_kind or "", stored=change, total=max(change, 0))


def _tally(connection: Connection, state: str, kind: str, **counts: int) -> None:
    statement = upsert(connection, tallies).values(state=state, error_kind=kind, **counts)
    sums = {name: tallies.c[name] + count for name, count in counts.items()}
    connection.execute(
        statement.on_conflict_do_update(index_elements=tallies.primary_key, set_=sums)
    )


def discard(connection: Connection, paths: Iterable[str]) -> None:
    """Note files for removal, so that a crash after the commit cannot strand them."""
    if rows := [{"path": path} for path in paths]:
        connection.execute(upsert(connection, garbage).on_conflict_do_nothing(), rows)


def write_log(
    connection: Connection, job_id: str, attempt: int, lines: Sequence[tuple[str, str]]
) -> None:
    """Append (level, message) pairs."""
    if lines:
        connection.execute(
            insert(logs).values(job_id=job_id, attempt=attempt, time=now()),
            [{"level": level, "message": storable(message)} for level, message in lines],
        )
