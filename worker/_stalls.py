"""Tells a job that is stuck from one that is slow, by what its processes do between steps."""

from contextlib import suppress
from time import monotonic
from typing import NamedTuple

import psutil

_SAMPLE_SECONDS, _STOPPED_SECONDS = 1, 5
# Threads that only wait wake now and then, and use far less of a core than this.
_WORKING_SHARE = 0.02
_WRITTEN_BYTES = 2**20
_LONGER_THAN_USUAL = 5


class Usage(NamedTuple):
    cpu_seconds: float = 0
    read_bytes: int = 0
    written_bytes: int = 0
    is_stopped: bool = False


def usage_of(pid: int) -> Usage:
    """Of a process and all that it has started."""
    cpu, read, written, stopped = 0.0, 0, 0, False
    with suppress(psutil.Error):
        leader = psutil.Process(pid)
        for process in (leader, *leader.children(recursive=True)):
            with suppress(psutil.Error), process.oneshot():
                cpu += sum(process.cpu_times()[:4])
                stopped |= process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
                if psutil.LINUX:
                    counts = process.io_counters()
                    read, written = read + counts.read_chars, written + counts.write_chars
    return Usage(cpu, read, written, stopped)


class Stall(NamedTuple):
    seconds: float
    cause: str
    is_idle: bool


class Watchdog:
    """It adds up the time that it has watched, so a machine that slept raises no alarm."""

    def __init__(self, idle_limit: float, busy_limit: float) -> None:
        self._idle_limit, self._busy_limit = idle_limit, busy_limit
        self._last, self._sampled = Usage(), monotonic()
        self._silent = self._idle = self._stopped = self._longest = 0.0
        self._written = 0
        self.stall: Stall | None = None

    def is_due(self) -> bool:
        return monotonic() - self._sampled >= _SAMPLE_SECONDS

    def progressed(self) -> None:
        self._longest = max(self._longest, 0 if self.stall else self._silent)
        self._silent = self._idle = 0

    def sample(self, usage: Usage | None) -> None:
        """None while the worker itself moves the job's files."""
        now = monotonic()
        passed, self._sampled = min(now - self._sampled, 3 * _SAMPLE_SECONDS), now
        self._silent += passed
        is_working = usage is None or self._compare(usage, passed)
        self._idle = 0 if is_working else self._idle + passed
        self._stopped = self._stopped + passed if usage and usage.is_stopped else 0
        self.stall = self._verdict()

    def _compare(self, usage: Usage, passed: float) -> bool:
        last, self._last = self._last, usage
        if abs(usage.written_bytes - self._written) >= _WRITTEN_BYTES:
            # A download, however long, is progress.
            self._written = usage.written_bytes
            self.progressed()
        moved = usage.read_bytes + usage.written_bytes - last.read_bytes - last.written_bytes
        return abs(moved) > 1024 or usage.cpu_seconds - last.cpu_seconds > _WORKING_SHARE * passed

    def _verdict(self) -> Stall | None:
        if self._stopped >= min(_STOPPED_SECONDS, self._idle_limit):
            return Stall(self._stopped, "its process has been stopped by a signal", True)
        if self._idle >= self._idle_limit:
            return Stall(self._idle, "its process neither computes nor reads or writes", True)
        if self._silent >= max(self._busy_limit, _LONGER_THAN_USUAL * self._longest):
            return Stall(self._silent, "it is busy, but finishes no step", False)
        return None
