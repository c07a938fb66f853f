"""The memory that jobs need, as the server works it out."""

from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, case, or_, select, update

from service._records import Failure, Footprint, State
from service._store.database import Repository
from service._store.offers import footprint_of
from service._store.schema import jobs
from service._store.transitions import fail, write_log

_QUEUED = jobs.c.state == State.QUEUED


class JobFootprint(NamedTuple):
    id: str
    spec: dict[str, Any]
    footprint: Footprint | None
    advice: str | None
    """What would make it fit, once it has been found to fit no worker."""


def columns_of(footprint: Footprint | None, queue: str) -> dict[str, Any]:
    if footprint is None:
        return {}
    sizes = footprint._asdict()
    return {"needed_source": sizes.pop("source"), "needed_bytes": footprint.shown(queue), **sizes}


class Footprints(Repository):
    def get(self, job_id: str) -> JobFootprint | None:
        return next(iter(self._first(1, jobs.c.id == job_id)), None)

    def missing(self) -> list[JobFootprint]:
        return self._first(200, _QUEUED, jobs.c.needed_source.is_(None))

    def bounded_above(self, size: int) -> list[JobFootprint]:
        is_bound = jobs.c.needed_source.in_(["bound", "unknown"])
        return self._first(200, _QUEUED, is_bound, jobs.c.cpu_bytes > size)

    def settled_above(self, size: int) -> list[JobFootprint]:
        """Queued jobs whose dry run has been tried."""
        large = or_(jobs.c.cpu_bytes > size, jobs.c.gpu_bytes > size, jobs.c.host_bytes > size)
        return self._first(1000, _QUEUED, jobs.c.needed_source.in_(["estimate", "unknown"]), large)

    def first_within(self, size: int) -> JobFootprint | None:
        """The next queued job of those that need no more than this."""
        return next(iter(self._first(1, _QUEUED, jobs.c.cpu_bytes <= size)), None)

    def running(self) -> list[JobFootprint]:
        return self._first(200, jobs.c.state == State.RUNNING)

    def put(self, job_id: str, footprint: Footprint, warning: str | None = None) -> None:
        """A running job gives back what its bound held beyond this."""
        size, held = footprint.cpu_bytes, jobs.c.held_bytes
        with self._database.write() as connection:
            query = select(jobs).filter_by(id=job_id).with_for_update()
            job = connection.execute(query).first()
            if job is None or job.needed_source == "estimate":
                return
            values = columns_of(footprint, job.queue)
            values["held_bytes"] = case((held > size, size), else_=held)
            connection.execute(update(jobs).filter_by(id=job_id).values(values))
            write_log(connection, job_id, job.attempt, [("warning", warning)] if warning else [])

    def advise(self, job_id: str, advice: str) -> None:
        with self._database.write() as connection:
            connection.execute(update(jobs).filter_by(id=job_id).values(memory_advice=advice))

    def refuse(self, job_id: str, failure: Failure) -> None:
        with self._database.write() as connection:
            query = select(jobs.c.id).where(_QUEUED, jobs.c.id == job_id).with_for_update()
            if connection.scalar(query):
                fail(connection, job_id, failure)

    def _first(self, limit: int, *conditions: ColumnElement[bool]) -> list[JobFootprint]:
        query = select(jobs).where(*conditions)
        # With the plain column, SQLite would walk the whole queue in order to find a few rows.
        priority = jobs.c.priority + 0 if limit > 1 else jobs.c.priority
        query = query.order_by(priority.desc(), jobs.c.number).limit(limit)
        with self._database.read() as connection:
            rows = connection.execute(query)
            return [
                JobFootprint(row.id, row.spec, footprint_of(row), row.memory_advice) for row in rows
            ]
