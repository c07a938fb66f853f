"""The workers that are alive, as they describe themselves."""

from sqlalchemy import delete, or_, select

from service._records import Worker
from service._store.clock import now
from service._store.database import upsert
from service._store.rows import Rows
from service._store.schema import workers


class Workers(Rows):
    def announce(self, worker: Worker, valid_seconds: float) -> None:
        values = worker.model_dump(mode="json") | {"expires_at": now(valid_seconds)}
        with self._database.write() as connection:
            statement = upsert(connection, workers).values(values)
            connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_=values))

    def withdraw(self, worker_id: str) -> None:
        """Forget this worker, and any that died without saying so."""
        gone = or_(workers.c.id == worker_id, workers.c.expires_at < now(-3600))
        with self._database.write() as connection:
            connection.execute(delete(workers).where(gone))

    def alive(self) -> list[Worker]:
        query = select(workers).where(workers.c.expires_at > now()).order_by(workers.c.name)
        with self._database.read() as connection:
            return [Worker.model_validate(row) for row in connection.execute(query).mappings()]
