"""Works out what queued jobs need, where a bound does not settle it. No request waits for this."""

import json
import logging
import time
from collections.abc import Callable, Iterator

from pydantic import ValidationError

from bros_core import JobSpec, SpecError
from bros_core.internal import DatasetSummary, estimate_from_summary
from service._records import Footprint, Worker
from service._scheduling.footprints import bound, from_estimate
from service._scheduling.never_fits import never_fits
from service._store import JobFootprint, Store

logger = logging.getLogger(__name__)

# A sweep often varies only these, and they do not change what a step holds.
_NO_EFFECT_ON_MEMORY = {
    "name",
    "seed",
    "stepsizes",
    "priority",
    "time_limit_seconds",
    "device",
    "eval_every",
}
_CACHE_SIZE = 1000
# On a busy machine a dry run can run out of time, so a failure is not final.
RETRY_SECONDS = 60

Answer = tuple[Footprint, str | None]


def cache_key(spec: JobSpec) -> str:
    """Equal for jobs that take the same memory."""
    return json.dumps(spec.model_dump(mode="json", exclude=_NO_EFFECT_ON_MEMORY))


def smallest_memory(workers: list[Worker]) -> int | None:
    """A job that needs no more than this fits any of them."""
    sizes = (size for each in workers for size in (each.memory_bytes, *each.gpu_memory_bytes))
    return min(filter(None, sizes), default=None)


class MemoryEstimator:
    def __init__(
        self,
        store: Store,
        summary_of: Callable[[JobSpec], DatasetSummary],
        on_estimated: Callable[[], None],
    ) -> None:
        self._store, self._summary_of, self._on_estimated = store, summary_of, on_estimated
        self._cache: dict[str, tuple[float, Answer]] = {}

    def estimate_all(self) -> None:
        while self._estimate_some():
            self._on_estimated()

    def _estimate_some(self) -> bool:
        """All that cost nothing, and then one that takes a dry run."""
        workers = self._store.workers.alive()
        changed, slow = False, []
        for job in self._wanted(workers):
            if answer := self._answer(job, dry_run=False):
                if answer[0] != job.footprint:
                    self._store.footprints.put(job.id, *answer)
                    changed = True
            elif not self._never_fits(job, workers):
                slow.append(job)
        if changed or not slow or smallest_memory(workers) is None:
            return changed
        # What has never been tried comes before what has failed.
        job = min(
            slow, key=lambda each: each.footprint is not None and each.footprint.source == "unknown"
        )
        if (answer := self._answer(job, dry_run=True)) and answer[0] != job.footprint:
            self._store.footprints.put(job.id, *answer)
        return True

    def _never_fits(self, job: JobFootprint, workers: list[Worker]) -> bool:
        spec = JobSpec.model_validate(job.spec)
        return bool(job.footprint and never_fits(spec, self._summary_of(spec), workers))

    def _wanted(self, workers: list[Worker]) -> Iterator[JobFootprint]:
        """Jobs with no figure, and those whose bound may be all that keeps a job waiting."""
        footprints = self._store.footprints
        yield from footprints.missing()
        if (smallest := smallest_memory(workers)) is None:
            return
        yield from footprints.bounded_above(smallest)
        if not (free := [each for each in workers if each.busy < each.slots]):
            return
        room = max(each.free_memory_bytes or 0 for each in free)
        most = max(each.memory_bytes or 0 for each in free)
        first = footprints.first_within(most)
        if first and first.footprint and first.footprint.cpu_bytes > room:
            for job in (first, *footprints.running()):
                if job.footprint and job.footprint.source == "bound":
                    yield job

    def _answer(self, job: JobFootprint, *, dry_run: bool) -> Answer | None:
        try:
            summary = self._summary_of(spec := JobSpec.model_validate(job.spec))
        except (ValidationError, SpecError):
            return _unknown(None, "this server cannot read its spec")
        limit = bound(spec, summary)
        if limit and not job.footprint:
            return limit, None
        made, answer = self._cache.get(key := cache_key(spec), (0, None))
        if answer and (answer[1] is None or time.monotonic() - made < RETRY_SECONDS):
            return answer
        if not dry_run:
            return None
        logger.info("Estimating its memory.", extra={"job_id": job.id})
        try:
            estimate = estimate_from_summary(
                spec.model_copy(update={"device": "cpu"}), summary, None
            )
            answer = from_estimate(estimate, spec, summary), None
        except (SpecError, OSError, ValueError) as error:
            answer = _unknown(limit, str(error))
        if len(self._cache) >= _CACHE_SIZE:
            del self._cache[next(iter(self._cache))]
        self._cache[key] = time.monotonic(), answer
        return answer


def _unknown(limit: Footprint | None, cause: str) -> Answer:
    outcome = (
        "It goes only to a worker that fits a generous bound."
        if limit
        else "It runs unchecked, in one slot's share of a worker's memory, and may run out."
    )
    warning = f"The server has no estimate of this job's memory ({cause.rstrip('.')}). {outcome}"
    return (limit or Footprint("unknown"))._replace(source="unknown"), warning
