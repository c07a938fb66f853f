"""What has outlived the retention period, and may be deleted."""

from sqlalchemy import ColumnElement, Select, and_, exists, select

from service._records import ENDED
from service._store.database import Repository, now
from service._store.schema import datasets, decisions, jobs, sweeps, trials

_BATCH = 100


def is_unused() -> ColumnElement[bool]:
    """Of an upload. A job that is still stored shows its rows, and may be retried."""
    users = jobs.c.upload_id, sweeps.c.upload_id, decisions.c.dataset_id
    return and_(*(~exists().where(column == datasets.c.id) for column in users))


class Expired(Repository):
    def jobs(self, seconds: float) -> list[str]:
        """A running sweep keeps the jobs of its trials."""
        live = select(trials.c.job_id).join(sweeps).where(sweeps.c.state == "running")
        spared = live.where(trials.c.job_id.is_not(None))
        old = jobs.c.state.in_(ENDED), jobs.c.finished_at < now(-seconds)
        return self._ids(select(jobs.c.id).where(*old, jobs.c.id.not_in(spared)))

    def sweeps(self, seconds: float) -> list[str]:
        return self._ids(select(sweeps.c.id).where(sweeps.c.finished_at < now(-seconds)))

    def datasets(self, seconds: float) -> list[str]:
        old = datasets.c.created_at < now(-seconds)
        return self._ids(select(datasets.c.id).where(old, is_unused()))

    def _ids(self, query: Select[tuple[str]]) -> list[str]:
        with self._database.read() as connection:
            return list(connection.scalars(query.limit(_BATCH)))
