"""Reading what a job has produced: evaluations, its hyperparameter table and its log."""

from collections.abc import Iterator

from sqlalchemy import select

from bros_core._result import Cell
from service._records import Evaluation, History, LogLine, Page
from service._store.database import Database
from service._store.rows import fetch_page
from service._store.schema import evaluations, hyperparameters, logs


class Outputs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def history(self, job_id: str, max_points: int | None = None) -> History:
        """All evaluations, or evenly spaced ones that include the first and the last."""
        query = select(evaluations).filter_by(job_id=job_id).order_by(evaluations.c.step)
        with self._database.read() as connection:
            steps = connection.scalars(query.with_only_columns(evaluations.c.step)).all()
            if max_points is not None and len(steps) > max_points:
                last, gaps = len(steps) - 1, max_points - 1
                chosen = [steps[point * last // gaps] for point in range(max_points)]
                query = query.where(evaluations.c.step.in_(chosen))
            rows = connection.execute(query.limit(len(steps))).mappings()
            return History(items=[Evaluation.model_validate(row) for row in rows], total=len(steps))

    def table(self, job_id: str, start: int, stop: int) -> Iterator[list[Cell]]:
        """Rows `start` to `stop`. No connection is held between blocks, for slow readers."""
        first_row = hyperparameters.c.first_row
        blocks = select(first_row, hyperparameters.c.block).filter_by(job_id=job_id)
        while start < stop:
            query = blocks.where(first_row <= start).order_by(first_row.desc()).limit(1)
            with self._database.read() as connection:
                first, block = connection.execute(query).one()
            rows = block[start - first : stop - first]
            if not rows:
                raise LookupError(f"Row {start} of the table of job {job_id} is missing.")
            yield from rows
            start += len(rows)

    def log(self, job_id: str, *, cursor: int | None, limit: int) -> Page[LogLine]:
        with self._database.read() as connection:
            return fetch_page(
                connection,
                select(logs).filter_by(job_id=job_id),
                logs.c.number,
                LogLine,
                cursor=cursor,
                limit=limit,
                newest_first=False,
            )
