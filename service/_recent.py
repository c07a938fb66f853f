"""A value that many requests need and that may be a moment old."""

import math
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    def __init__(self, read: Callable[[], Value], seconds: float) -> None:
        self._read, self._seconds = read, seconds
        self._read_at = -math.inf
        self.last: Value | None = None

    def age(self) -> float:
        return time.monotonic() - self._read_at

    def get(self) -> Value:
        return self.last if self.last is not None and self.age() < self._seconds else self.refresh()

    def refresh(self) -> Value:
        started, value = time.monotonic(), self._read()
        self.last, self._read_at = value, started
        return value
