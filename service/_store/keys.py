"""API keys. Only a digest is stored, and a revoked key's row stays."""

import secrets

from sqlalchemy import RowMapping, insert, select, update

from service._auth import digest
from service._records import Key, Role
from service._store.audit import record
from service._store.database import Repository, fetch_one, now
from service._store.schema import keys


class Keys(Repository):
    def create(self, name: str, role: Role, *, replaces: str | None = None) -> tuple[Key, str]:
        """The key, and its secret, which cannot be read again. It owns what `replaces` does."""
        secret = f"bros_{secrets.token_urlsafe(32)}"
        statement = insert(keys).values(
            id=secrets.token_hex(6), name=name, role=role, digest=digest(secret), created_at=now()
        )
        with self._database.write() as connection:
            if replaces is not None:
                earlier = _key(fetch_one(connection, select(keys), keys, replaces))
                statement = statement.values(inherits=earlier.owner)
            key = _key(connection.execute(statement.returning(keys)).mappings().one())
            detail = _described(key) + f" It replaces {replaces}." * (replaces is not None)
            record(connection, "create_key", key.id, detail)
        return key, secret

    def revoke(self, key_id: str) -> None:
        with self._database.write() as connection:
            key = _key(fetch_one(connection, select(keys), keys, key_id))
            statement = update(keys).filter_by(id=key_id, revoked_at=None)
            if connection.execute(statement.values(revoked_at=now())).rowcount:
                record(connection, "revoke_key", key_id, _described(key))

    def find(self, secret: str) -> Key | None:
        return self.by_digest().get(digest(secret))

    def by_digest(self) -> dict[str, Key]:
        """Every key, oldest first."""
        with self._database.read() as connection:
            rows = connection.execute(select(keys).order_by(keys.c.created_at)).mappings()
            return {row["digest"]: _key(row) for row in rows}


def _key(row: RowMapping) -> Key:
    return Key.model_validate({**row, "owner": row["inherits"] or row["id"]})


def _described(key: Key) -> str:
    return f"The {key.role} key {key.name!r}."
