"""The operator's limits on what may be queued."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import inf
from threading import Semaphore

from bros_core import JobSpec, SpecError
from bros_core.internal import DatasetSummary, checked_sizes
from service._auth import caller_key
from service._cache import CachedValue
from service._errors import LimitError
from service._settings import Settings
from service._store import Jobs


class Admission:
    def __init__(self, jobs: Jobs, settings: Settings) -> None:
        self._jobs, self._settings = jobs, settings
        self._queued = CachedValue(partial(jobs.count_queued, at_most=settings.max_queued_jobs), 1)
        self._requests, self._dry_runs = Semaphore(16), Semaphore(2)

    def check_spec(self, spec: JobSpec, summary: DatasetSummary) -> None:
        settings = self._settings
        for unit, counts in checked_sizes(spec, summary).items():
            limit, setting = getattr(settings, f"max_{unit}"), f"BROS_MAX_{unit.upper()}"
            for field, count in counts.items():
                _at_most(field, count, limit, unit, setting)
        if spec.time_limit_seconds and settings.max_job_seconds:
            limits = spec.time_limit_seconds, settings.max_job_seconds
            _at_most("time_limit_seconds", *limits, "seconds", "BROS_MAX_JOB_SECONDS")
        key = caller_key()
        if key and spec.priority > (most := settings.max_priority_by_role.get(key.role, inf)):
            reason = f"A {key.role} key may ask for at most {most} (BROS_MAX_PRIORITY_BY_ROLE)"
            raise SpecError("priority", reason)

    def reserve_queue_slot(self, at_once: int = 1) -> None:
        """`at_once` is how many jobs the caller is about to queue."""
        key = caller_key()
        if key and (most := self._settings.max_queued_jobs_by_role.get(key.role)):
            queued = self._jobs.count_queued(at_most=most, owner=key.owner)
            if queued + at_once > most:
                raise LimitError(
                    f"A {key.role} key may have {most:,} jobs queued, and this would make "
                    f"{queued + at_once:,} (BROS_MAX_QUEUED_JOBS_BY_ROLE)."
                )
        # Counting a long queue is slow, so it is counted afresh only when it may be full.
        limit = self._settings.max_queued_jobs
        if self._queued.get() >= limit and self._queued.refresh() >= limit:
            raise LimitError(f"The queue is full, at {limit:,} jobs (BROS_MAX_QUEUED_JOBS).")
        self._queued.update(lambda count: count + 1)

    @contextmanager
    def estimating(self) -> Iterator[None]:
        """Each estimate takes a process, and each that waits takes one of the server's threads."""
        if not self._requests.acquire(blocking=False):
            raise LimitError("Too many estimates are under way. Ask again in a few seconds.")
        try:
            with self._dry_runs:
                yield
        finally:
            self._requests.release()


def _at_most(field: str, value: float, limit: float, unit: str, setting: str) -> None:
    if value > limit:
        reason = f"{value:,.0f} {unit} are more than this server's {limit:,.0f} ({setting})"
        raise SpecError(field, reason)
