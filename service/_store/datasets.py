"""The catalogue of uploaded datasets. Their contents are in the storage."""

from sqlalchemy import delete, insert, select, update

from bros_core._data.types import DatasetSummary
from service import _paths
from service._errors import ConflictError
from service._records import Dataset, Page
from service._store.clock import now
from service._store.database import Database
from service._store.rows import fetch_one, fetch_page
from service._store.schema import datasets, jobs
from service._store.transitions import discard


class Datasets:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, dataset_id: str, summary: DatasetSummary) -> Dataset:
        statement = insert(datasets).values(
            id=dataset_id, summary=summary.model_dump(mode="json"), created_at=now()
        )
        with self._database.write() as connection:
            row = connection.execute(statement.returning(datasets)).mappings().one()
        return Dataset.model_validate(row)

    def get(self, dataset_id: str) -> Dataset:
        with self._database.read() as connection:
            row = fetch_one(connection, select(datasets), datasets, "dataset", dataset_id)
        return Dataset.model_validate(row)

    def delete(self, dataset_id: str) -> None:
        """Jobs that have ended keep their results, and can no longer be retried."""
        users = jobs.c.upload_id == dataset_id
        with self._database.write() as connection:
            # The lock keeps new jobs from referring to it.
            locked = select(datasets.c.id).with_for_update()
            fetch_one(connection, locked, datasets, "dataset", dataset_id)
            ended = update(jobs).where(users, jobs.c.finished_at.is_not(None))
            connection.execute(ended.values(upload_id=None))
            if user := connection.execute(select(jobs).where(users).limit(1)).first():
                raise ConflictError(
                    f"Dataset {dataset_id} is in use: job {user.id} is {user.state}. Cancel it, or "
                    "wait for it to end."
                )
            connection.execute(delete(datasets).filter_by(id=dataset_id))
            discard(connection, [_paths.dataset(dataset_id)])

    def page(self, *, cursor: int | None, limit: int) -> Page[Dataset]:
        with self._database.read() as connection:
            return fetch_page(
                connection, select(datasets), datasets.c.number, Dataset, cursor=cursor, limit=limit
            )
