"""A value that many requests need and that may be a moment old."""

import math
import time
from collections.abc import Callable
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
