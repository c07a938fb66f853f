"""Rates of requests."""

import time

_MOST_CALLERS = 10_000


class Buckets:
    """A token bucket for each caller. It is used on the event loop, so it needs no lock."""

    def __init__(self, rate: float, burst: float) -> None:
        self.rate, self._burst = rate, max(1, burst)
        self._allowances: dict[str, tuple[float, float]] = {}

    def left(self, caller: str) -> float:
        left, then = self._allowances.get(caller, (self._burst, time.monotonic()))
        return min(self._burst, left + (time.monotonic() - then) * self.rate)

    def spend(self, caller: str) -> bool:
        if (left := self.left(caller)) < 1:
            return False
        self._allowances.pop(caller, None)
        self._allowances[caller] = left - 1, time.monotonic()
        if len(self._allowances) > _MOST_CALLERS:
            del self._allowances[next(iter(self._allowances))]
        return True
