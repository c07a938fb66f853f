"""Queued jobs that are too large for every worker: advised, and after a while refused."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import ValidationError

from bros_core import JobSpec, SpecError
from bros_core.internal import DatasetSummary
from service._records import Failure, Footprint, Worker, queue_of
from service._scheduling.estimator import RETRY_SECONDS, cache_key, smallest_memory
from service._scheduling.fit_to_memory import NONE_FOUND, advice
from service._scheduling.footprints import Shortfall, able_to_run, in_units, shortfall
from service._scheduling.never_fits import NeverFits, never_fits
from service._store import JobFootprint, Store


class Oversize(NamedTuple):
    short: Shortfall
    worker: Worker
    """The one that comes closest."""


def find_oversize(
    footprint: Footprint, spec: dict[str, Any], workers: list[Worker]
) -> Oversize | None:
    """None if a worker fits it, or if none would take it anyway."""
    found = []
    for worker in able_to_run(spec, workers):
        if (short := shortfall(footprint, spec, worker)) is None:
            return None
        found.append(Oversize(short, worker))
    return min(found, key=lambda each: each.short.needed / each.short.available, default=None)


def too_large(job: JobFootprint, short: Shortfall) -> str:
    is_estimated = job.footprint and job.footprint.source == "estimate"
    verb = "needs about" if is_estimated else "could not be estimated, and may need up to"
    kind, setting = ("memory on each GPU", "GPU_MEMORY") if short.on_gpu else ("memory", "MEMORY")
    return (
        f"It {verb} {in_units(short.needed)} of {kind}, and the largest worker that could run it "
        f"has {in_units(short.available)}. {job.advice or 'A change that fits is being sought.'} "
        f"Or start a larger worker. If the figure is too high, raise BROS_WORKER_{setting}_BYTES."
    )


class OversizedJobs:
    def __init__(
        self, store: Store, summary_of: Callable[[JobSpec], DatasetSummary], grace_seconds: float
    ) -> None:
        self._store, self._summary_of, self._grace_seconds = store, summary_of, grace_seconds
        self._advice: dict[tuple[str, Shortfall], tuple[float, str]] = {}
        self.since: dict[str, float] = {}
        """By job, when it was first seen to fit no running worker."""

    def review(self) -> None:
        workers, found, hopeless = self._store.workers.alive(), [], []
        if (smallest := smallest_memory(workers)) is not None:
            for job in self._store.footprints.settled_above(smallest):
                if job.footprint and (closest := find_oversize(job.footprint, job.spec, workers)):
                    found.append((job, closest))
            for job in self._store.footprints.bounded_above(smallest):
                if verdict := self.never_fits(job, workers):
                    hopeless.append((job, verdict))
        ids = [job.id for job, _ in (*hopeless, *found)]
        self.since = {job_id: self.since.get(job_id, time.monotonic()) for job_id in ids}
        for job, verdict in hopeless:
            if self._has_waited(job) and self.never_fits(job, self._store.workers.recently_seen()):
                self._refuse(job, verdict.short, verdict.text)
        if not found:
            self._advice.clear()
        for job, closest in found:
            self._settle(job, closest)

    def never_fits(self, job: JobFootprint, workers: list[Worker]) -> NeverFits | None:
        if not job.footprint or job.footprint.source != "bound":
            return None
        if not find_oversize(job.footprint, job.spec, workers):
            return None
        try:
            spec = JobSpec.model_validate(job.spec)
            return never_fits(spec, self._summary_of(spec), workers)
        except (SpecError, ValidationError):
            return None

    def _has_waited(self, job: JobFootprint) -> bool:
        return time.monotonic() - self.since[job.id] >= self._grace_seconds

    def _settle(self, job: JobFootprint, closest: Oversize) -> None:
        spec, short = JobSpec.model_validate(job.spec), closest.short
        made, text = self._advice.get(key := (cache_key(spec), short), (0, ""))
        if not text or (text == NONE_FOUND and time.monotonic() - made > RETRY_SECONDS):
            on_gpus = bool(closest.worker.gpus) and queue_of(job.spec) != "cpu"
            text = advice(spec, self._summary_of(spec), short, on_gpus)
            self._advice[key] = time.monotonic(), text
        if job.advice != text:
            self._store.footprints.advise(job.id, text)
        if not self._has_waited(job):
            return
        # A larger worker that is down for the moment is worth waiting for.
        if job.footprint and find_oversize(
            job.footprint, job.spec, self._store.workers.recently_seen()
        ):
            self._refuse(job, short, too_large(job._replace(advice=text), short))

    def _refuse(self, job: JobFootprint, short: Shortfall, text: str) -> None:
        sizes = {"needed_bytes": short.needed, "available_bytes": short.available}
        error = f"The job was not started. {text}"
        failure = Failure(error=error, error_kind="too_large", error_details={**sizes})
        self._store.footprints.refuse(job.id, failure)
