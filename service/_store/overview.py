"""What a scrape reads. No query here grows with the number of jobs that have ended."""

from collections import Counter
from dataclasses import dataclass

from sqlalchemy import func, select

from bros_core.internal import JobResult
from service._records import ENDED, Job, State
from service._store.database import Database, now
from service._store.jobs import JOBS
from service._store.schema import jobs, tallies


@dataclass(frozen=True)
class Overview:
    counts: Counter[str]
    """By state."""
    queued: Counter[str]
    """By queue."""
    endings: dict[tuple[str, str], int]
    """By state and kind of error, including jobs since retried or deleted."""
    requeues: Counter[str]
    """By cause."""
    oldest_queued_seconds: float
    running: list[Job]
    succeeded: list[tuple[Job, JobResult]]


def read_overview(database: Database, *, results: int) -> Overview:
    """The queue, the running jobs, and this many of the latest results."""
    live = select(jobs.c.state, jobs.c.queue, func.count(), func.min(jobs.c.queued_at), now())
    live = live.where(jobs.c.state.in_([state for state in State if state not in ENDED]))
    running = JOBS.where(jobs.c.state == State.RUNNING)
    latest = select(jobs).where(jobs.c.state == State.SUCCEEDED)
    latest = latest.order_by(jobs.c.finished_at.desc()).limit(results)
    counts: Counter[str] = Counter()
    queued: Counter[str] = Counter()
    requeues: Counter[str] = Counter()
    endings, waits = {}, [0.0]
    with database.read() as connection:
        groups = connection.execute(live.group_by(jobs.c.state, jobs.c.queue))
        for state, queue, count, oldest, current in groups:
            counts[state] += count
            if state == State.QUEUED:
                queued[queue] = count
                waits.append((current - oldest).total_seconds())
        for row in connection.execute(select(tallies)):
            counts[row.state] += row.stored
            if row.state == State.QUEUED:
                requeues[row.error_kind] = row.total
            else:
                endings[row.state, row.error_kind] = row.total
        return Overview(
            counts,
            queued,
            endings,
            requeues,
            max(waits),
            running=[Job.model_validate(row) for row in connection.execute(running).mappings()],
            succeeded=[
                (Job.model_validate(row), JobResult.model_validate(row["result"]))
                for row in connection.execute(latest).mappings()
            ],
        )
