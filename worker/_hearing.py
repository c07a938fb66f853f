"""Checks that this worker and its servers share a database, a storage and a broker."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress

from service.internal import UnavailableError
from service.internal import _paths as paths
from service.internal.backend import Roll, Server, Settings, Storage, Store, process_name

logger = logging.getLogger(__name__)

_STORAGE = (
    "Its storage is not the server's, so it takes no jobs. Give both the same BROS_STORAGE_URL."
)
_NO_REDIS = "It cannot reach Redis, so nothing wakes it. Check its BROS_BROKER_URL."
_ONE_SIDED = (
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
_DEAF = "It gets no messages from Redis, though a job has been waiting for it. Restart it."
_NO_SERVER = "No server writes to its database. Start one, or give both the same BROS_DATABASE_URL."
# A server needs a round to sign a Redis that was emptied, or to find a new file.
_SURE_SECONDS, _FIRST_VERDICT_SECONDS = 3, 5


class Hearing:
    def __init__(self, store: Store, storage: Storage, settings: Settings, worker_id: str) -> None:
        self._store, self._storage, self._id = store, storage, worker_id
        self._patience, self._valid = max(settings.lease_seconds, 5), settings.lease_seconds
        self._roll: Roll | None = None
        self._vouched: set[str] = set()
        self._shares_storage: bool | None = None
        self._started = self._heard = self._suspected_at = time.monotonic()
        self._suspected: str | None = None
        self._logged: str | None = None
        self.probing = False
        self.fault: str | None = None

    @property
    def polls(self) -> bool:
        return self._roll is None

    @property
    def is_undecided(self) -> bool:
        """A new worker has to wait a moment to learn whether its results would be lost."""
        is_new = time.monotonic() - self._started < _FIRST_VERDICT_SECONDS
        return self._shares_storage is None and is_new

    @property
    def may_claim(self) -> bool:
        return self._shares_storage is not False and not self.is_undecided

    def listen(self, broker_url: str) -> None:
        self._roll = Roll(broker_url, self._id, process_name(), self._valid)

    def woken(self) -> None:
        self._heard = time.monotonic()

    def check(self, has_work: Callable[[], bool]) -> None:
        """`has_work` says whether it would start a job if it were woken now."""
        servers = self._store.workers.servers()
        is_embedded = any(each.name == process_name() for each in servers)
        self._check_storage([] if is_embedded else servers)
        found = _STORAGE if self._shares_storage is False else self._broker_fault(servers, has_work)
        found = found or (None if servers else _NO_SERVER)
        if found != self._suspected:
            self._suspected, self._suspected_at = found, time.monotonic()
        wait = {None: 0, _NO_SERVER: self._patience}.get(found, _SURE_SECONDS)
        if found != self._logged and time.monotonic() - self._suspected_at >= wait:
            # A server that comes back must not show that there is none.
            self._logged, self.fault = found, None if found == _NO_SERVER else found
            if found:
                logger.error("This worker is cut off. %s", found)
            else:
                logger.info("This worker and the server hear each other again.")

    def stop_probing(self) -> None:
        if self.probing:
            self._storage.remove(paths.probe(self._id))
            self.probing = False

    def _check_storage(self, servers: list[Server]) -> None:
        self._vouched |= {each.id for each in servers if each.probes.get(self._id)}
        doubtful = [each for each in servers if each.id not in self._vouched]
        if not doubtful or len(doubtful) < len(servers):
            self._shares_storage = True
        if is_missed := any(self._id in each.probes for each in doubtful):
            self._shares_storage = False
        # A storage that is down proves nothing, and a job that meets it says so.
        with suppress(UnavailableError):
            if not doubtful:
                self.stop_probing()
            # A server removes the file while it takes this worker for dead.
            elif not self.probing or is_missed:
                with self._storage.stage() as staged:
                    (staged / "probe").touch()
                    self._storage.publish(staged / "probe", paths.probe(self._id))
                self.probing = True

    def _broker_fault(self, servers: list[Server], has_work: Callable[[], bool]) -> str | None:
        # Until it is in the database, its own server would take it for another deployment's.
        if not (self._roll and self._store.workers.known([self._id])):
            return None
        try:
            signed = self._roll.call(sign="workers", read="servers")
        except UnavailableError:
            self.woken()
            return _NO_REDIS
        sending = {each.id for each in servers if each.broker_up}
        if not (sending & signed.keys() and has_work()):
            self.woken()
        if servers and all(each.broker_up is None for each in servers):
            return _ONE_SIDED
        if sending and not sending & signed.keys():
            return _OTHER_REDIS
        if foreign := signed.keys() - self._store.workers.known(list(signed)):
            return _OTHER_DATABASE.format(signed[min(foreign)])
        return _DEAF if time.monotonic() - self._heard > self._patience else None
