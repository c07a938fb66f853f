"""A server's heartbeat: its row in the database, by which workers know that it is alive."""

import os
import socket
import time
import uuid
from contextlib import suppress

from service._errors import UnavailableError
from service._store import Server, Store


def process_name() -> str:
    return f"{socket.gethostname()}, process {os.getpid()}"


class ServerHeartbeat:
    def __init__(self, store: Store, valid_seconds: float) -> None:
        self._store, self._valid = store, valid_seconds
        self.id = uuid.uuid4().hex
        self.last: Server | None = None
        self._sent_at = 0.0

    def send(self, broker_up: bool | None, probes: dict[str, bool]) -> None:
        """It is written if it has changed, or is due."""
        server = Server(id=self.id, name=process_name(), broker_up=broker_up, probes=probes)
        if server != self.last or time.monotonic() - self._sent_at > min(5, self._valid / 4):
            self._store.workers.server_heartbeat(server, self._valid)
            self.last, self._sent_at = server, time.monotonic()

    def deregister(self) -> None:
        with suppress(UnavailableError):
            self._store.workers.deregister(self.id)
