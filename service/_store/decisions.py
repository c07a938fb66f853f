"""Reviewers' decisions. They belong to an upload, whose row is locked for every change to them."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Select, insert, or_, select, update

from service._auth import caller_name
from service._records import Decided, Decision, Page
from service._store.database import Repository, lock_own, now
from service._store.schema import datasets, decisions

_COLUMNS = decisions.c
_ALL = select(decisions, _COLUMNS.position.label("index"), _COLUMNS.row_id.label("id"))


def revision_of(connection: Connection, dataset_id: str) -> int | None:
    revision: int | None = connection.scalar(select(datasets.c.revision).filter_by(id=dataset_id))
    return revision


def labels_at(connection: Connection, dataset_id: str, revision: int) -> dict[int, str | None]:
    """The decisions that stood at this revision."""
    stood = _COLUMNS.number <= revision, or_(_COLUMNS.until == 0, _COLUMNS.until > revision)
    query = select(_COLUMNS.position, _COLUMNS.label).filter_by(dataset_id=dataset_id)
    return {row.position: row.label for row in connection.execute(query.where(*stood))}


def _current(dataset_id: str) -> Select[Any]:
    return _ALL.where(_COLUMNS.dataset_id == dataset_id, _COLUMNS.until == 0)


def _read(connection: Connection, query: Select[Any]) -> dict[int, Decision]:
    return {row["index"]: Decision(**row) for row in connection.execute(query).mappings()}


class Decisions(Repository):
    def put(self, dataset_id: str, decided: Sequence[Decided]) -> list[Decision]:
        """All or none. One that stands already is left as it is, so a request can be repeated."""
        own = _current(dataset_id).where(_COLUMNS.position.in_([each.index for each in decided]))
        with self._database.write() as connection:
            revision = lock_own(connection, datasets, dataset_id)["revision"]
            before = {i: (each.action, each.label) for i, each in _read(connection, own).items()}
            if new := [d for d in decided if before.get(d.index) != (d.action, d.label)]:
                _end(connection, dataset_id, [each.index for each in new], revision + len(new))
                rows = [
                    each.model_dump(exclude={"index", "id"})
                    | {"number": number, "position": each.index, "row_id": each.id}
                    for number, each in enumerate(new, revision + 1)
                ]
                shared = {"dataset_id": dataset_id, "reviewer": caller_name(), "decided_at": now()}
                connection.execute(insert(decisions).values(**shared, until=0), rows)
            after = _read(connection, own)
        return [after[each.index] for each in decided]

    def undo(self, dataset_id: str, position: int) -> None:
        with self._database.write() as connection:
            revision = lock_own(connection, datasets, dataset_id)["revision"]
            _end(connection, dataset_id, [position], revision + 1)

    def current(self, dataset_id: str) -> dict[int, Decision]:
        with self._database.read() as connection:
            return _read(connection, _current(dataset_id))

    def page(self, dataset_id: str, *, cursor: int | None, limit: int) -> Page[Decision]:
        return self._page(_current(dataset_id), Decision, cursor, limit)


def _end(connection: Connection, dataset_id: str, positions: list[int], revision: int) -> None:
    """Move the upload to a new revision, in which these rows' present decisions do not stand."""
    current = update(decisions).filter_by(dataset_id=dataset_id, until=0)
    connection.execute(current.where(_COLUMNS.position.in_(positions)).values(until=revision))
    connection.execute(update(datasets).filter_by(id=dataset_id).values(revision=revision))
