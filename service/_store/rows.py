"""The two ways in which rows are read: one by its id, or a page of them."""

import re
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Connection, RowMapping, Select, Table

from service._errors import NotFoundError
from service._records import Page, Record

AnyRecord = TypeVar("AnyRecord", bound=Record)

_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")


def fetch_one(
    connection: Connection, query: Select[Any], table: Table, noun: str, row_id: str
) -> RowMapping:
    # PostgreSQL answers a NUL in a parameter with an error instead of no rows.
    if _ID.fullmatch(row_id):
        row = connection.execute(query.where(table.c.id == row_id)).mappings().first()
        if row is not None:
            return row
    raise NotFoundError(f"There is no {noun} {row_id[:80]!r}.")


def fetch_page(
    connection: Connection,
    query: Select[Any],
    number: ColumnElement[int],
    record: type[AnyRecord],
    *,
    cursor: int | None,
    limit: int,
    newest_first: bool = True,
) -> Page[AnyRecord]:
    """Page by row number, so that rows added meanwhile cause no repeats and no gaps."""
    if cursor is not None:
        query = query.where(number < cursor if newest_first else number > cursor)
    query = query.order_by(number.desc() if newest_first else number).limit(limit + 1)
    rows = connection.execute(query).mappings().all()
    return Page(
        items=[record.model_validate(row) for row in rows[:limit]],
        next_cursor=str(rows[limit - 1][number]) if len(rows) > limit else None,
    )
