"""Closing connections that send no whole header, or read nothing. uvicorn would wait for ever."""

import time
from collections.abc import Iterable
from typing import Any


class SlowClients:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._waiting: dict[Any, tuple[object, float]] = {}
        """By connection: its request and unsent bytes, and since when those have been the same."""

    def cut_off(self, connections: Iterable[Any]) -> None:
        """Call it often, with uvicorn's protocol objects."""
        now, before, self._waiting = time.monotonic(), self._waiting, {}
        for connection in list(connections):
            request, unsent = connection.cycle, connection.transport.get_write_buffer_size()
            if request and not request.response_complete and not unsent:
                continue
            state, since = before.get(connection, (None, now))
            since = since if state == (request, unsent) else now
            self._waiting[connection] = (request, unsent), since
            if now - since > self._seconds:
                connection.transport.abort()
