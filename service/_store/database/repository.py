"""The ways in which rows are read: one by its id or its idempotency key, or a page of them."""

import re
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, TypeVar, cast

from sqlalchemy import Connection, RowMapping, Select, Table, select

from bros_core.internal import Record
from service._auth import own_idempotency_key, require_owner
from service._errors import ConflictError, NotFoundError
from service._records import Page
from service._store.database.connections import Database
from service._store.database.visibility import visible

Item = TypeVar("Item", bound=Record)
Method = TypeVar("Method", bound=Callable[..., Any])

_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")
_SHORT_ID = re.compile(r"[0-9a-f]{8,31}")


def fetch_one(connection: Connection, query: Select[Any], table: Table, row_id: str) -> RowMapping:
    # PostgreSQL answers a NUL in a parameter with an error instead of no rows.
    if _ID.fullmatch(row_id):
        row = (
            connection.execute(query.where(table.c.id == row_id, *visible(table)))
            .mappings()
            .first()
        )
        if row is not None:
            return row
    raise NotFoundError(f"There is no {_noun(table)} {row_id[:80]!r}.")


def lock_own(connection: Connection, table: Table, row_id: str) -> RowMapping:
    """A row that the caller is about to change, and may."""
    row = fetch_one(connection, select(table).with_for_update(), table, row_id)
    require_owner(f"{_noun(table).capitalize()} {row_id}", row["owner"], row["owner_name"])
    return row


def even_on_full_disk(method: Method) -> Method:
    """For deleting, and for the cancelling that has to come before it."""

    @wraps(method)
    def with_reserve(self: Repository, *arguments: Any, **keywords: Any) -> Any:
        return self._database.with_reserve(partial(method, self, *arguments, **keywords))

    return cast(Method, with_reserve)


def _noun(table: Table) -> str:
    return table.name.removeprefix("bros_").removesuffix("s")


class Repository:
    """The base of the store's parts."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def check(self) -> None:
        """Raise `UnavailableError` unless the database answers."""
        with self._database.read() as connection:
            connection.execute(select(1))

    def _one(self, query: Select[Any], table: Table, row_id: str) -> RowMapping:
        with self._database.read() as connection:
            return fetch_one(connection, query, table, row_id)

    def _full_id(self, table: Table, start: str) -> str:
        """An id, from the start of it that the page shows. Anything else is returned as it is."""
        if not _SHORT_ID.fullmatch(start):
            return start
        query = select(table.c.id).where(table.c.id >= start, table.c.id < f"{start}g").limit(2)
        with self._database.read() as connection:
            found = connection.scalars(query.where(*visible(table))).all()
        if found[1:]:
            raise ConflictError(f"Several {_noun(table)}s start with {start}. Give the whole id.")
        return found[0] if found else start

    def _keyed(
        self, table: Table, key: str | None, same: Callable[[RowMapping], bool], other: str
    ) -> RowMapping | None:
        if key is None:
            return None
        with self._database.read() as connection:
            query = select(table).filter_by(idempotency_key=own_idempotency_key(key))
            row = connection.execute(query).mappings().first()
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
