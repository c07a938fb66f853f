"""Waiting for a request's body: not for ever, and not once the server is stopping."""

import asyncio
import time
from collections.abc import Awaitable
from typing import TypeVar

from service._application import Application
from service._errors import SlowClientError

Piece = TypeVar("Piece")

_LEAST_BYTES_A_SECOND = 1000
_LOOK_SECONDS = 0.25


class BodyTimer:
    """Waiting spends the client's time, and each byte earns some back, up to what it began with."""

    def __init__(self, application: Application) -> None:
        self._application = application
        self._left = self._limit = application.settings.client_seconds

    def received(self, size: int) -> None:
        self._left = min(self._limit, self._left + size / _LEAST_BYTES_A_SECOND)

    async def wait(self, arriving: Awaitable[Piece]) -> Piece:
        task = asyncio.ensure_future(arriving)
        try:
            while self._left > 0:
                started = time.monotonic()
                await asyncio.wait([task], timeout=_LOOK_SECONDS)
                self._left -= time.monotonic() - started
                self._application.check_running()
                if task.done():
                    return task.result()
            raise SlowClientError(
                f"The request has stalled, or come at under {_LEAST_BYTES_A_SECOND:,} bytes a "
                f"second, for {self._limit:g} seconds (BROS_CLIENT_SECONDS)."
            )
        finally:
            task.cancel()
