"""Whom an owner lets see a dataset, and review it."""

from sqlalchemy import Connection, RowMapping, delete, func, or_, select

from bros_core import SpecError
from service._auth import caller_key, may_change, require_owner
from service._records import Share
from service._store.audit import record
from service._store.database import Repository, fetch_one, lock_own, upsert
from service._store.schema import datasets, keys, shares


class Shares(Repository):
    def of(self, dataset_id: str) -> list[Share]:
        query = select(shares).filter_by(dataset_id=dataset_id).order_by(shares.c.owner_name)
        with self._database.read() as connection:
            return list(map(Share.model_validate, connection.execute(query).mappings()))

    def put(self, dataset_id: str, key: str, *, review: bool) -> Share:
        """`key` is a name or an id. A key that replaces it keeps the share."""
        owner = func.coalesce(keys.c.inherits, keys.c.id)
        is_valid = keys.c.revoked_at.is_(None)
        named = select(owner, keys.c.name).where(or_(keys.c.name == key, keys.c.id == key))
        with self._database.write() as connection:
            lock_own(connection, datasets, dataset_id)
            found = {row[0]: row.name for row in connection.execute(named.where(is_valid))}
            if len(found) != 1:
                many = "Several keys have this name. Give the id that `bros keys list` shows"
                raise SpecError("key", many if found else "There is no key with this name or id")
            [(owner_id, name)] = found.items()
            share = Share(owner=owner_id, owner_name=name, review=review)
            statement = upsert(connection, shares).values(dataset_id=dataset_id, **dict(share))
            connection.execute(
                statement.on_conflict_do_update(index_elements=shares.primary_key, set_=dict(share))
            )
            detail = f"With {name}, to {'review' if review else 'read'}."
            record(connection, "share_dataset", dataset_id, detail)
        return share

    def remove(self, dataset_id: str, key: str) -> None:
        statement = delete(shares).filter_by(dataset_id=dataset_id)
        statement = statement.where(or_(shares.c.owner == key, shares.c.owner_name == key))
        with self._database.write() as connection:
            lock_own(connection, datasets, dataset_id)
            for name in connection.scalars(statement.returning(shares.c.owner_name)).all():
                record(connection, "unshare_dataset", dataset_id, f"With {name}.")


def may_review(connection: Connection, dataset: RowMapping) -> bool:
    if may_change(dataset["owner"]) or not (key := caller_key()):
        return True
    share = select(shares.c.review).filter_by(dataset_id=dataset["id"], owner=key.owner)
    return bool(connection.scalar(share))


def lock_to_review(connection: Connection, dataset_id: str) -> RowMapping:
    row = fetch_one(connection, select(datasets).with_for_update(), datasets, dataset_id)
    if not may_review(connection, row):
        require_owner(f"Dataset {dataset_id}", row["owner"], row["owner_name"])
    return row
