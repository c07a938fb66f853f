"""The server's side of the handshake, by which a worker learns whether the two are set up alike."""

import logging

from bros_core.internal import storable
from service._errors import UnavailableError
from service._records import Worker
from service._settings import Settings
from service._storage import Storage, paths
from service._store import Store
from service._workers.heartbeat import ServerHeartbeat, process_name
from service._workers.registry import BrokerRegistry

logger = logging.getLogger(__name__)

_OTHER_DATABASE = (
    "It listens on this server's Redis database, but uses another SQL database. Give both the same "
    "BROS_DATABASE_URL, or give each deployment a Redis database number of its own."
)


class ServerHandshake:
    def __init__(self, store: Store, storage: Storage, settings: Settings) -> None:
        self._store, self._storage = store, storage
        url, valid = settings.broker_url, settings.lease_seconds
        self.heartbeat = ServerHeartbeat(store, valid)
        self._registry = (
            BrokerRegistry(url, self.heartbeat.id, process_name(), valid) if url else None
        )
        self._registered = False if url else None
        self._probes: dict[str, bool] = {}
        self.foreign_workers: list[Worker] = []
        """Workers that take this server's messages, and cannot see its jobs."""

    def send_heartbeat(self) -> None:
        self.heartbeat.send(self._registered, self._probes)

    def look_for_probes(self) -> None:
        found = {each: self._find(each) for each in self._store.workers.probing()}
        if found != self._probes:
            self._probes = found
            self.send_heartbeat()

    def remove_stale_probes(self, found: list[str]) -> None:
        """Those of workers that died before they got an answer."""
        if found:
            for worker_id in set(found) - {each.id for each in self._store.workers.alive()}:
                self._storage.remove(paths.probe(worker_id))

    def sync_registry(self) -> None:
        # Until it is in the database, its own workers would take it for another deployment's.
        if not (self._registry and self.heartbeat.last):
            return
        try:
            names = self._registry.register(own="servers", other="workers")
        except UnavailableError:
            # Publishing fails too, and logs it.
            self._registered, self.foreign_workers = False, []
            return
        self._registered = True
        foreign = names.keys() - self._store.workers.known(list(names)) if names else set()
        for new in foreign - {each.id for each in self.foreign_workers}:
            logger.error("The worker on %s cannot take jobs. %s", names[new], _OTHER_DATABASE)
        self.foreign_workers = [_foreign_worker(each, names[each]) for each in sorted(foreign)]

    def _find(self, worker_id: str) -> bool:
        return self._probes.get(worker_id) or bool(self._storage.names(paths.probe(worker_id)))


def _foreign_worker(worker_id: str, name: str) -> Worker:
    nothing = {"queues": (), "gpus": 0, "free_gpus": 0, "slots": 0, "busy": 0}
    return Worker.model_validate(
        nothing | {"id": worker_id, "name": storable(name), "fault": _OTHER_DATABASE}
    )
