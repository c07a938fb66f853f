"""The operator's limits on what may be queued."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from threading import Semaphore

from bros_core import JobSpec, SpecError
from bros_core.internal import MODELS, DatasetSummary, check_fit, models_of, step_counts
from service._errors import LimitError
from service._recent import Recent
from service._settings import Settings
from service._store import Jobs


class Admission:
    def __init__(self, jobs: Jobs, settings: Settings) -> None:
        self._settings = settings
        self._queued = Recent(partial(jobs.count_queued, at_most=settings.max_queued_jobs), 1)
        self._asking, self._rehearsing = Semaphore(16), Semaphore(2)

    def check_spec(self, spec: JobSpec, summary: DatasetSummary) -> None:
        check_fit(spec, summary)
        self.check_models(spec)
        settings = self._settings
        for field, count in step_counts(spec).items():
            _at_most(field, count, settings.max_steps, "steps", "BROS_MAX_STEPS")
        sizes = prod(summary.feature_shape), summary.vocabulary_size or len(summary.classes)
        for field, model in models_of(spec).items():
            count = MODELS[model.name].parameters(model, *sizes)
            _at_most(field, count, settings.max_parameters, "parameters", "BROS_MAX_PARAMETERS")
        _at_most("devices", spec.devices, settings.max_devices, "devices", "BROS_MAX_DEVICES")
        if spec.time_limit_seconds and settings.max_job_seconds:
            limits = spec.time_limit_seconds, settings.max_job_seconds
            _at_most("time_limit_seconds", *limits, "seconds", "BROS_MAX_JOB_SECONDS")

    def check_models(self, spec: JobSpec) -> None:
        for path, model in models_of(spec).items():
            try:
                MODELS[model.name].admit(model)
            except SpecError as error:
                raise SpecError(f"{path}.{error.field}", error.reason) from None

    def take_place(self) -> None:
        """Counting a long queue is slow, so it is counted afresh only when it may be full."""
        limit = self._settings.max_queued_jobs
        if self._queued.get() >= limit and self._queued.refresh() >= limit:
            raise LimitError(f"The queue is full, at {limit:,} jobs (BROS_MAX_QUEUED_JOBS).")
        self._queued.amend(lambda count: count + 1)

    @contextmanager
    def estimating(self) -> Iterator[None]:
        """Each estimate takes a process, and each that waits takes one of the server's threads."""
        if not self._asking.acquire(blocking=False):
            raise LimitError("Too many estimates are under way. Ask again in a few seconds.")
        try:
            with self._rehearsing:
                yield
        finally:
            self._asking.release()


def _at_most(field: str, value: float, limit: float, unit: str, setting: str) -> None:
    if value > limit:
        reason = f"{value:,.0f} {unit} are more than this server's {limit:,.0f} ({setting})"
        raise SpecError(field, reason)
