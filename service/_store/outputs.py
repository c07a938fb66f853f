"""Reading what a job has produced: evaluations, checkpoints, its hyperparameter table, its log."""

from collections import deque
from collections.abc import Callable, Iterator

from sqlalchemy import Connection, select

from bros_core.internal import Cell
from service._errors import NotFoundError
from service._records import Evaluation, History, LogLine, Page, StoredCheckpoint
from service._store.database import Repository
from service._store.schema import checkpoints, evaluations, hyperparameters, logs


def read_checkpoints(connection: Connection, job_id: str) -> list[StoredCheckpoint]:
    query = select(checkpoints).filter_by(job_id=job_id).order_by(checkpoints.c.step)
    return [StoredCheckpoint.model_validate(row) for row in connection.execute(query).mappings()]


class Outputs(Repository):
    def history(self, job_id: str, max_points: int | None = None) -> History:
        """All evaluations, or evenly spaced ones that include the first and the last."""
        position = evaluations.c.position
        query = select(evaluations).filter_by(job_id=job_id).order_by(position)
        with self._database.read() as connection:
            newest = query.with_only_columns(position).order_by(None).order_by(position.desc())
            last = connection.scalar(newest.limit(1))
            total = 0 if last is None else last + 1
            if max_points is not None and total > max_points:
                chosen = [point * (total - 1) // (max_points - 1) for point in range(max_points)]
                query = query.where(position.in_(chosen))
            rows = connection.execute(query.limit(total)).mappings()
            return History(items=[Evaluation.model_validate(row) for row in rows], total=total)

    def evaluations_after(self, job_id: str, step: int, limit: int = 1000) -> list[Evaluation]:
        query = select(evaluations).filter_by(job_id=job_id).where(evaluations.c.step > step)
        with self._database.read() as connection:
            rows = connection.execute(query.order_by(evaluations.c.step).limit(limit)).mappings()
            return [Evaluation.model_validate(row) for row in rows]

    def checkpoints(self, job_id: str) -> list[StoredCheckpoint]:
        with self._database.read() as connection:
            return read_checkpoints(connection, job_id)

    def table(self, job_id: str, start: int, stop: int) -> Iterator[list[Cell]]:
        """Repository `start` to `stop`. No connection is held between blocks, for slow readers."""
        while start < stop:
            first, block = self._block(job_id, start)
            rows = block[start - first : stop - first]
            if not rows:
                raise LookupError(f"Row {start} of the table of job {job_id} is missing.")
            yield from rows
            start += len(rows)

    def row_reader(self, job_id: str) -> Callable[[int], list[Cell]]:
        """For rows here and there. It keeps the last few blocks that it has read."""
        held: deque[tuple[int, list[list[Cell]]]] = deque(maxlen=16)

        def read(row: int) -> list[Cell]:
            found = next((each for each in held if 0 <= row - each[0] < len(each[1])), None)
            if found is None:
                held.appendleft(found := self._block(job_id, row))
            return found[1][row - found[0]]

        return read

    def _block(self, job_id: str, row: int) -> tuple[int, list[list[Cell]]]:
        first_row = hyperparameters.c.first_row
        query = select(first_row, hyperparameters.c.block).filter_by(job_id=job_id)
        query = query.where(first_row <= row).order_by(first_row.desc()).limit(1)
        with self._database.read() as connection:
            if found := connection.execute(query).first():
                return found.first_row, found.block
        raise NotFoundError(f"Job {job_id} has just been deleted.")

    def log(self, job_id: str, *, cursor: int | None, limit: int) -> Page[LogLine]:
        return self._page(
            select(logs).filter_by(job_id=job_id), LogLine, cursor, limit, newest=False
        )
