"""Values that many requests need, read once for them all."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

Value = TypeVar("Value")


class CachedValue(Generic[Value]):
    def __init__(self, read: Callable[[], Value], seconds: float) -> None:
        self._read, self._seconds = read, seconds
        self._read_at = -math.inf
        self._last: Value | None = None

    def peek(self, within: float = math.inf) -> Value | None:
        """The last value, if it is younger than this many seconds. It never blocks."""
        return self._last if time.monotonic() - self._read_at < within else None

    def get(self) -> Value:
        return self.refresh() if (value := self.peek(self._seconds)) is None else value

    def refresh(self) -> Value:
        started, value = time.monotonic(), self._read()
        self._last, self._read_at = value, started
        return value

    def update(self, change: Callable[[Value], Value]) -> None:
        """Apply a change that the caller has made at the source, without reading it again."""
        if self._last is not None:
            self._last = change(self._last)


class SharedCall(Generic[Value]):
    """A call that may hang. It runs once at a time, in a thread that no request waits for."""

    def __init__(self, call: Callable[[], Value]) -> None:
        self._call = call
        self._running: Future[Value] | None = None

    async def result(self, seconds: float) -> Value:
        """Of a call that began after this was asked. Raises `TimeoutError`."""
        async with asyncio.timeout(seconds):
            if self._running and not self._running.done():
                await asyncio.gather(asyncio.wrap_future(self._running), return_exceptions=True)
            if not self._running or self._running.done():
                self._running = Future()
                self._running.set_running_or_notify_cancel()
                threading.Thread(target=self._run, args=(self._running,), daemon=True).start()
            return await asyncio.wrap_future(self._running)

    def _run(self, future: Future[Value]) -> None:
        try:
            future.set_result(self._call())
        except Exception as error:
            future.set_exception(error)
