"""Reviewers' decisions. They belong to an upload, whose row is locked for every change to them."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Select, delete, insert, or_, select, update

from service._auth import caller_name, ownership
from service._errors import DecisionConflictError
from service._records import Decided, Decision, OnConflict, Page
from service._store.database import Repository, now
from service._store.schema import datasets, decisions, reservations
from service._store.sharing.shares import lock_to_review

_COLUMNS = decisions.c
_ALL = select(
    decisions,
    _COLUMNS.position.label("index"),
    _COLUMNS.row_id.label("id"),
    (_COLUMNS.until != 0).label("ended"),
)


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
    def put(
        self, dataset_id: str, decided: Sequence[Decided], on_conflict: OnConflict = "replace"
    ) -> list[Decision]:
        """All or none. One that stands already is left as it is, so a request can be repeated."""
        own = _current(dataset_id).where(_COLUMNS.position.in_([each.index for each in decided]))
        with self._database.write() as connection:
            revision = lock_to_review(connection, dataset_id)["revision"]
            before = {i: (each.action, each.label) for i, each in _read(connection, own).items()}
            if new := [d for d in decided if before.get(d.index) != (d.action, d.label)]:
                if on_conflict == "refuse":
                    _refuse_conflicts(connection, dataset_id, {each.index: each for each in new})
                _end(connection, dataset_id, [each.index for each in new], revision + len(new))
                rows = [
                    each.model_dump(exclude={"index", "id"})
                    | {"number": number, "position": each.index, "row_id": each.id}
                    for number, each in enumerate(new, revision + 1)
                ]
                shared = {"dataset_id": dataset_id, "reviewer": caller_name(), "decided_at": now()}
                connection.execute(
                    insert(decisions).values(**shared, owner=ownership()["owner"], until=0), rows
                )
            after = _read(connection, own)
        return [after[each.index] for each in decided]

    def undo(self, dataset_id: str, position: int, on_conflict: OnConflict = "replace") -> None:
        with self._database.write() as connection:
            revision = lock_to_review(connection, dataset_id)["revision"]
            if on_conflict == "refuse":
                _refuse_conflicts(connection, dataset_id, {position: None})
            _end(connection, dataset_id, [position], revision + 1)

    def current(self, dataset_id: str) -> dict[int, Decision]:
        with self._database.read() as connection:
            return _read(connection, _current(dataset_id))

    def page(
        self, dataset_id: str, *, cursor: int | None, limit: int, history: bool = False
    ) -> Page[Decision]:
        query = _ALL.where(_COLUMNS.dataset_id == dataset_id) if history else _current(dataset_id)
        return self._page(query, Decision, cursor, limit)


def _refuse_conflicts(
    connection: Connection, dataset_id: str, wanted: Mapping[int, Decided | None]
) -> None:
    """Where someone else's decision stands, and would not have the same outcome."""
    owner, name = ownership().values()
    for row in connection.execute(_current(dataset_id).where(_COLUMNS.position.in_(wanted))):
        is_own = row.owner == owner if row.owner else row.reviewer in (None, name)
        if not is_own and ((new := wanted[row.position]) is None or new.label != row.label):
            theirs = "dropped" if row.label is None else f"given the label {row.label!r} to"
            raise DecisionConflictError(f"{row.reviewer} has {theirs} row {row.position}.")


def _end(connection: Connection, dataset_id: str, positions: list[int], revision: int) -> None:
    """Move the upload to a new revision, in which these rows' present decisions do not stand."""
    current = update(decisions).filter_by(dataset_id=dataset_id, until=0)
    current = current.where(_COLUMNS.position.in_(positions))
    connection.execute(current.values(until=revision, ended_by=caller_name(), ended_at=now()))
    held = delete(reservations).filter_by(dataset_id=dataset_id)
    connection.execute(held.where(reservations.c.position.in_(positions)))
    connection.execute(update(datasets).filter_by(id=dataset_id).values(revision=revision))
