"""The catalogue of uploaded datasets. Their contents are in the storage."""

from sqlalchemy import insert, select

from bros_core._data.types import DatasetSummary
from service._records import Dataset, Page
from service._store.clock import now
from service._store.database import Database
from service._store.rows import fetch_one, fetch_page
from service._store.schema import datasets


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

    def page(self, *, cursor: int | None, limit: int) -> Page[Dataset]:
        with self._database.read() as connection:
            return fetch_page(
                connection, select(datasets), datasets.c.number, Dataset, cursor=cursor, limit=limit
            )
