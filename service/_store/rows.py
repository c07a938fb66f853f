"""The ways in which rows are read: one by its id or its idempotency key, or a page of them."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from sqlalchemy import Connection, RowMapping, Select, Table, select

from service._errors import ConflictError, NotFoundError
from service._records import Page, Record
from service._store.database import Database

Item = TypeVar("Item", bound=Record)

_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")


def fetch_one(connection: Connection, query: Select[Any], table: Table, row_id: str) -> RowMapping:
    # PostgreSQL answers a NUL in a parameter with an error instead of no rows.
    if _ID.fullmatch(row_id):
        row = connection.execute(query.where(table.c.id == row_id)).mappings().first()
        if row is not None:
            return row
    raise NotFoundError(f"There is no {_noun(table)} {row_id[:80]!r}.")


def _noun(table: Table) -> str:
    return table.name.removeprefix("bros_").removesuffix("s")


class Rows:
    """The base of the store's parts."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def _one(self, query: Select[Any], table: Table, row_id: str) -> RowMapping:
        with self._database.read() as connection:
            return fetch_one(connection, query, table, row_id)

    def _keyed(
        self, table: Table, key: str | None, same: Callable[[RowMapping], bool], other: str
    ) -> RowMapping | None:
        if key is None:
            return None
        with self._database.read() as connection:
            row = (
                connection.execute(select(table).filter_by(idempotency_key=key)).mappings().first()
            )
        if row and not same(row):
            owner = f"{_noun(table)} {row['id']}"
            raise ConflictError(f"This idempotency key was used for {owner}, which has {other}.")
        return row

    def _page(
        self, query: Any, record: type[Item], cursor: int | None, limit: int, newest: bool = True
    ) -> Page[Item]:
        """Page by row number, so that rows added meanwhile cause no repeats and no gaps."""
        number = query.selected_columns.number
        if cursor is not None:
            query = query.where(number < cursor if newest else number > cursor)
        query = query.order_by(number.desc() if newest else number).limit(limit + 1)
        with self._database.read() as connection:
            rows = connection.execute(query).mappings().all()
        following = str(rows[limit - 1][number]) if len(rows) > limit else None
        return Page(items=list(map(record.model_validate, rows[:limit])), next_cursor=following)
