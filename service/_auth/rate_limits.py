"""Rate limits on requests."""

import time

_MAX_CALLERS = 10_000


class RateLimiter:
    """A token bucket for each caller. It is used on the event loop, so it needs no lock."""

    def __init__(self, rate: float, burst: float) -> None:
        self.rate, self._burst = rate, max(1, burst)
        self._allowances: dict[str, tuple[float, float]] = {}

    def tokens(self, caller: str) -> float:
        left, then = self._allowances.get(caller, (self._burst, time.monotonic()))
        return min(self._burst, left + (time.monotonic() - then) * self.rate)

    def try_acquire(self, caller: str) -> bool:
        if (left := self.tokens(caller)) < 1:
            return False
        self._allowances.pop(caller, None)
        self._allowances[caller] = left - 1, time.monotonic()
        if len(self._allowances) > _MAX_CALLERS:
            del self._allowances[next(iter(self._allowances))]
        return True
