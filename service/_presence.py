"""The server's side of the checks by which a worker learns whether the two are set up alike."""

import logging
import os
import socket
import time
import uuid
from contextlib import suppress

from service import _paths
from service._errors import UnavailableError
from service._records import Worker, storable
from service._roll import Roll
from service._settings import Settings
from service._storage import Storage
from service._store import Server, Store

logger = logging.getLogger(__name__)

_STRANGER = (
    "It listens on this server's Redis database, but uses another SQL database. Give both the same "
    "BROS_DATABASE_URL, or give each deployment a Redis database number of its own."
)


def process_name() -> str:
    return f"{socket.gethostname()}, process {os.getpid()}"


class Presence:
    def __init__(self, store: Store, storage: Storage, settings: Settings) -> None:
        self._store, self._storage, self._valid = store, storage, settings.lease_seconds
        self._id, url = uuid.uuid4().hex, settings.broker_url
        self._roll = Roll(url, self._id, process_name(), self._valid) if url else None
        self._signed = False if url else None
        self._probes: dict[str, bool] = {}
        self._said: Server | None = None
        self._said_at = 0.0
        self.strangers: list[Worker] = []
        """Workers that take this server's messages, and cannot see its jobs."""

    def announce(self) -> None:
        name, probes = process_name(), self._probes
        server = Server(id=self._id, name=name, broker_up=self._signed, probes=probes)
        if server != self._said or time.monotonic() - self._said_at > min(5, self._valid / 4):
            self._store.workers.announce_server(server, self._valid)
            self._said, self._said_at = server, time.monotonic()

    def look_for_probes(self) -> None:
        found = {each: self._find(each) for each in self._store.workers.probing()}
        if found != self._probes:
            self._probes = found
            self.announce()

    def remove_stale_probes(self) -> None:
        """Those of workers that died before they heard back."""
        if found := set(self._storage.names(_paths.PROBES)):
            for worker_id in found - {each.id for each in self._store.workers.alive()}:
                self._storage.remove(_paths.probe(worker_id))

    def call_roll(self) -> None:
        # Until it is in the database, its own workers would take it for another deployment's.
        if not (self._roll and self._said):
            return
        try:
            names = self._roll.call(sign="servers", read="workers")
        except UnavailableError:
            # Publishing fails too, and logs it.
            self._signed, self.strangers = False, []
            return
        self._signed = True
        foreign = names.keys() - self._store.workers.known(list(names)) if names else set()
        for new in foreign - {each.id for each in self.strangers}:
            logger.error("The worker on %s cannot take jobs. %s", names[new], _STRANGER)
        self.strangers = [_stranger(each, names[each]) for each in sorted(foreign)]

    def withdraw(self) -> None:
        with suppress(UnavailableError):
            self._store.workers.withdraw(self._id)

    def _find(self, worker_id: str) -> bool:
        return self._probes.get(worker_id) or bool(self._storage.names(_paths.probe(worker_id)))


def _stranger(worker_id: str, name: str) -> Worker:
    nothing = {"queues": (), "gpus": 0, "free_gpus": 0, "slots": 0, "busy": 0}
    return Worker.model_validate(
        nothing | {"id": worker_id, "name": storable(name), "fault": _STRANGER}
    )
