"""Who cancelled or deleted what, and changed which key. A record commits with its change."""

from sqlalchemy import Connection, insert, select

from bros_core.internal import storable
from service._auth import caller_key, caller_name
from service._records import AuditRecord, Page
from service._store.database import Repository, now
from service._store.schema import audit


def record(connection: Connection, action: str, target: str, detail: str) -> None:
    key = caller_key()
    who = {"key_id": key and key.id, "key_name": caller_name()}
    what = {"action": action, "target": target, "detail": storable(detail)}
    connection.execute(insert(audit).values(time=now(), **who, **what))


def whose(owner_name: str | None) -> str:
    return f"of {owner_name}" if owner_name else "with no owner"


class Audit(Repository):
    def page(self, *, cursor: int | None, limit: int) -> Page[AuditRecord]:
        return self._page(select(audit), AuditRecord, cursor, limit)
