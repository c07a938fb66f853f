"""Jobs as workers see them: claimed under a lease, reported on, and ended or given back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, delete, insert, select, update

from bros_core import Progress
from bros_core.internal import Cell, JobResult, outdated
from service._errors import SupersededError
from service._records import Failure, Requeue, State, StoredCheckpoint
from service._storage import paths
from service._store.claims import Claim, start_attempt
from service._store.database import Repository, now, upsert
from service._store.offers import Offer, next_job
from service._store.outputs import read_checkpoints
from service._store.schema import checkpoints, evaluations, hyperparameters, jobs
from service._store.transitions import discard, fail, requeue, transition, write_log

_ANYTHING = Offer()


class Attempts(Repository):
    """A method that takes a claim renews its lease, or raises `SupersededError`.

    Each can be repeated when the connection broke before the commit was acknowledged.
    """

    def claim(self, worker: str, lease_seconds: float, offer: Offer = _ANYTHING) -> Claim | None:
        """Take a queued job, if there is one. It goes on from its latest checkpoint."""
        with self._database.write() as connection:
            return start_attempt(connection, worker, lease_seconds, offer)

    def next_for(self, offer: Offer) -> str | None:
        """The id of the job that a claim would take now."""
        with self._database.read() as connection:
            return job.id if (job := next_job(connection, offer)) else None

    def mark_stalled(self, claim: Claim, seconds: float | None) -> None:
        """Say for how long it has made no progress, or with None that it moves again."""
        with self._fenced(claim, stalled_since=None if seconds is None else now(-seconds)):
            pass

    def report(
        self,
        claim: Claim,
        progress: Sequence[Progress] = (),
        log: Sequence[tuple[str, str]] = (),
        seconds_used: float = 0,
    ) -> bool:
        """A job's heartbeat, with any new progress and log lines. Says whether it is to pause."""
        values = progress[-1].model_dump(exclude={"metrics"}) if progress else {}
        evaluated = [each for each in progress if each.metrics]
        if evaluated:
            values["metrics"] = evaluated[-1].metrics
        with self._fenced(claim, seconds_used=seconds_used, **values) as connection:
            if evaluated:
                _append_evaluations(connection, claim.job_id, evaluated)
            write_log(connection, claim.job_id, claim.attempt, log)
            return bool(connection.scalar(select(jobs.c.pausing).filter_by(id=claim.job_id)))

    def add_checkpoint(self, claim: Claim, stored: StoredCheckpoint) -> None:
        """Record a published file. The evaluations up to its step must have been reported."""
        with self._fenced(claim) as connection:
            row = {"job_id": claim.job_id, **stored.model_dump()}
            connection.execute(upsert(connection, checkpoints).on_conflict_do_nothing(), row)
            old = outdated(read_checkpoints(connection, claim.job_id))
            steps = checkpoints.c.step.in_([each.step for each in old])
            connection.execute(delete(checkpoints).filter_by(job_id=claim.job_id).where(steps))
            discard(connection, (paths.checkpoint(claim.job_id, each) for each in old))

    def add_rows(self, claim: Claim, first_row: int, block: list[list[Cell]]) -> None:
        """Store a block of the hyperparameter table. Nobody reads it before the job succeeds."""
        with self._fenced(claim) as connection:
            connection.execute(
                upsert(connection, hyperparameters).on_conflict_do_nothing(),
                {"job_id": claim.job_id, "first_row": first_row, "block": block},
            )

    def succeed(self, claim: Claim, result: JobResult, keep_checkpoints: bool = False) -> None:
        try:
            with self._fenced(claim) as connection:
                if not keep_checkpoints:
                    connection.execute(delete(checkpoints).filter_by(job_id=claim.job_id))
                    discard(connection, [paths.checkpoints(claim.job_id)])
                transition(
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
        """Give a job back. This does not count towards the cap on attempts."""
        with self._fenced(claim) as connection:
            requeue(connection, claim.job_id, Requeue.STOPPED, "The worker was stopped.")

    def lose(self, claim: Claim, failure: Failure, max_attempts: int) -> None:
        """Give a job back after a fault that may not recur, or fail it at the cap."""
        with self._fenced(claim) as connection:
            _count_loss(connection, claim.job_id, failure.error, failure, max_attempts)

    def expire_leases(
        self, max_attempts: int, lost_database: Callable[[str, int], bool] = lambda *_: False
    ) -> list[str]:
        """Requeue the jobs of silent workers, or fail them at the cap. Return their ids.

        `lost_database` says of a job and its attempt whether that is why the worker is silent.
        """
        query = select(jobs.c.id, jobs.c.attempt)
        query = query.where(jobs.c.state == State.RUNNING, jobs.c.lease_expires_at < now())
        with self._database.read() as connection:
            silent = connection.execute(query).all()
        if not (excused := {job.id: lost_database(*job) for job in silent}):
            return []
        query = query.where(jobs.c.id.in_(excused)).with_for_update(skip_locked=True)
        error = (
            f"The job's worker stopped responding, and it has lost {max_attempts} attempts, which "
            "is the limit (BROS_MAX_ATTEMPTS). Look in the workers' output for the cause."
        )
        failure = Failure(error=error, error_kind="worker_lost")
        with self._database.write() as connection:
            expired = list(connection.scalars(query))
            for job_id in expired:
                if excused[job_id]:
                    note = "The worker could not reach the database."
                    requeue(connection, job_id, Requeue.DATABASE, note)
                else:
                    note = "The worker stopped responding."
                    _count_loss(connection, job_id, note, failure, max_attempts)
        return expired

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


def _count_loss(
    connection: Connection, job_id: str, note: str, failure: Failure, max_attempts: int
) -> None:
    lost = 1 + connection.execute(select(jobs.c.lost_leases).filter_by(id=job_id)).scalar_one()
    if lost < max_attempts:
        requeue(connection, job_id, Requeue(failure.error_kind), note, lost_leases=lost)
    else:
        fail(connection, job_id, failure, lost_leases=lost)


def _append_evaluations(connection: Connection, job_id: str, evaluated: list[Progress]) -> None:
    last = select(evaluations.c.step, evaluations.c.position).filter_by(job_id=job_id)
    last = last.order_by(evaluations.c.step.desc()).limit(1)
    step, position = connection.execute(last).first() or (-1, -1)
    new = [each for each in evaluated if each.step > step]
    rows = [
        {"job_id": job_id, "step": each.step, "metrics": each.metrics, "position": number}
        for number, each in enumerate(new, position + 1)
    ]
    if rows:
        connection.execute(insert(evaluations), rows)
