"""The handshake: do this worker and its servers share a database, a storage and a broker?"""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from service.internal import UnavailableError, paths
from service.internal.backend import BrokerRegistry, Server, Settings, Storage, Store, process_name

logger = logging.getLogger(__name__)

_STORAGE = (
    "Its storage is not the server's, so it takes no jobs. Give both the same BROS_STORAGE_URL."
)
_NO_REDIS = "It cannot reach Redis, so nothing wakes it. Check its BROS_BROKER_URL."
_NO_SERVER_BROKER = (
    "It waits for messages from Redis, and the server has no broker. Set BROS_BROKER_URL for both, "
    "or for neither."
)
_OTHER_REDIS = (
    "It listens on another Redis, or another database number, than the server sends to. Give both "
    "the same BROS_BROKER_URL."
)
_OTHER_DATABASE = (
    "The server on {} sends to its Redis database, but uses another SQL database. Give both the "
    "same BROS_DATABASE_URL, or give each deployment a Redis database number of its own."
)
_NO_MESSAGES = "It gets no messages from Redis, though a job has been waiting for it. Restart it."
_NO_SERVER = "No server writes to its database. Start one, or give both the same BROS_DATABASE_URL."
# A server needs a round to register in a Redis that was emptied, or to find a new file.
_CONFIRM_SECONDS, _FIRST_VERDICT_SECONDS = 3, 5


class WorkerHandshake:
    def __init__(self, store: Store, storage: Storage, settings: Settings, worker_id: str) -> None:
        self._store, self._storage, self._id = store, storage, worker_id
        self._grace_seconds, self._valid = max(settings.lease_seconds, 5), settings.lease_seconds
        self._registry: BrokerRegistry | None = None
        self._confirmed: set[str] = set()
        self._shares_storage: bool | None = None
        self._started = self._woken_at = self._suspected_at = time.monotonic()
        self._suspected: str | None = None
        self._logged: str | None = None
        self.probing = False
        self.fault: str | None = None

    @property
    def polls(self) -> bool:
        return self._registry is None

    @property
    def is_undecided(self) -> bool:
        """A new worker has to wait a moment to learn whether its results would be lost."""
        is_new = time.monotonic() - self._started < _FIRST_VERDICT_SECONDS
        return self._shares_storage is None and is_new

    @property
    def may_claim(self) -> bool:
        return self._shares_storage is not False and not self.is_undecided

    def listen(self, broker_url: str) -> None:
        self._registry = BrokerRegistry(broker_url, self._id, process_name(), self._valid)

    def woken(self) -> None:
        self._woken_at = time.monotonic()

    def check(self, has_work: Callable[[], bool]) -> None:
        """`has_work` says whether it would start a job if it were woken now."""
        servers = self._store.workers.servers()
        is_embedded = any(each.name == process_name() for each in servers)
        self._check_storage([] if is_embedded else servers)
        found = _STORAGE if self._shares_storage is False else self._broker_fault(servers, has_work)
        found = found or (None if servers else _NO_SERVER)
        if found != self._suspected:
            self._suspected, self._suspected_at = found, time.monotonic()
        wait = {None: 0, _NO_SERVER: self._grace_seconds}.get(found, _CONFIRM_SECONDS)
        if found != self._logged and time.monotonic() - self._suspected_at >= wait:
            # A server that comes back must not show that there is none.
            self._logged, self.fault = found, None if found == _NO_SERVER else found
            if found:
                logger.error("This worker is cut off. %s", found)
            else:
                logger.info("This worker and the server are connected again.")

    def stop_probing(self) -> None:
        if self.probing:
            self._storage.remove(paths.probe(self._id))
            self.probing = False

    def _check_storage(self, servers: list[Server]) -> None:
        self._confirmed |= {each.id for each in servers if each.probes.get(self._id)}
        unconfirmed = [each for each in servers if each.id not in self._confirmed]
        if not unconfirmed or len(unconfirmed) < len(servers):
            self._shares_storage = True
        if is_missed := any(self._id in each.probes for each in unconfirmed):
            self._shares_storage = False
        # A storage that is down proves nothing, and a job that meets it says so.
        with suppress(UnavailableError):
            if not unconfirmed:
                self.stop_probing()
            # A server removes the file while it takes this worker for dead.
            elif not self.probing or is_missed:
                with self._storage.stage() as staged:
                    (staged / "probe").touch()
                    self._storage.publish(staged / "probe", paths.probe(self._id))
                self.probing = True

    def _broker_fault(self, servers: list[Server], has_work: Callable[[], bool]) -> str | None:
        # Until it is in the database, its own server would take it for another deployment's.
        if not (self._registry and self._store.workers.known([self._id])):
            return None
        try:
            registered = self._registry.register(own="workers", other="servers")
        except UnavailableError:
            self.woken()
            return _NO_REDIS
        sending = {each.id for each in servers if each.broker_up}
        if not (sending & registered.keys() and has_work()):
            self.woken()
        if servers and all(each.broker_up is None for each in servers):
            return _NO_SERVER_BROKER
        if sending and not sending & registered.keys():
            return _OTHER_REDIS
        if foreign := registered.keys() - self._store.workers.known(list(registered)):
            return _OTHER_DATABASE.format(registered[min(foreign)])
        return _NO_MESSAGES if time.monotonic() - self._woken_at > self._grace_seconds else None
