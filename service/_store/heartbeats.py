"""The workers and the servers that are alive, as they describe themselves."""

from typing import Any

from sqlalchemy import Table, delete, select, union, update

from bros_core.internal import Record
from service._records import Worker
from service._store.database import Repository, now, upsert
from service._store.offers import Memory, free_bytes
from service._store.schema import servers, workers

_FORGET_SECONDS = 86_400


class Server(Record):
    id: str
    name: str
    broker_up: bool | None
    """None if it has no broker."""
    probes: dict[str, bool]
    """By worker, whether the file that it wrote is in this server's storage."""


class Workers(Repository):
    def heartbeat(
        self,
        worker: Worker,
        valid_seconds: float,
        *,
        probing: bool = False,
        machine: str | None = None,
    ) -> None:
        """`probing` asks the servers to look for its file in their storage."""
        values = worker.model_dump(mode="json") | {"probing": probing, "machine": machine}
        self._put(workers, values, valid_seconds)

    def server_heartbeat(self, server: Server, valid_seconds: float) -> None:
        self._put(servers, server.model_dump(mode="json"), valid_seconds)

    def deregister(self, process_id: str) -> None:
        """Mark this worker or server as gone, and forget those that went long ago."""
        with self._database.write() as connection:
            for table in (workers, servers):
                connection.execute(
                    update(table).filter_by(id=process_id).values(expires_at=now(-1))
                )
                old = table.c.expires_at < now(-_FORGET_SECONDS)
                connection.execute(delete(table).where(old))

    def alive(self) -> list[Worker]:
        return list(map(Worker.model_validate, self._since(workers, 0)))

    def recently_seen(self) -> list[Worker]:
        """Also those that have left within a day, and may be back."""
        return list(map(Worker.model_validate, self._since(workers, _FORGET_SECONDS)))

    def probing(self) -> list[str]:
        return [row["id"] for row in self._since(workers, 0) if row["probing"]]

    def servers(self) -> list[Server]:
        return list(map(Server.model_validate, self._since(servers, 0)))

    def known(self, ids: list[str]) -> set[str]:
        """Those of these workers and servers that use this database, or did."""
        query = union(*(select(each.c.id).where(each.c.id.in_(ids)) for each in (workers, servers)))
        with self._database.read() as connection:
            return set(connection.scalars(query))

    def free_bytes(self, memory: Memory) -> int:
        with self._database.read() as connection:
            return free_bytes(connection, memory)

    def _put(self, table: Table, values: dict[str, Any], valid_seconds: float) -> None:
        values = values | {"expires_at": now(valid_seconds)}
        with self._database.write() as connection:
            statement = upsert(connection, table).values(values)
            connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_=values))

    def _since(self, table: Table, seconds: float) -> list[Any]:
        query = select(table).where(table.c.expires_at > now(-seconds)).order_by(table.c.name)
        with self._database.read() as connection:
            return list(connection.execute(query).mappings())
