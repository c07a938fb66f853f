"""A page of a list."""

from typing import Generic, TypeVar

from bros_core.internal import Record

Item = TypeVar("Item")


class Page(Record, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = None
    """Pass it as `cursor` for the next page. It is null on the last page."""
