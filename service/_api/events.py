"""Following jobs as they run, for both transports' streams."""

import asyncio
import contextvars
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from anyio import to_thread

from service._application import Application
from service._auth import confined_owner
from service._records import ENDED, Evaluation, Job

_POLL_SECONDS = 0.5
# Proxies close a connection that stays silent. FastAPI would send a comment after 15 seconds,
# but gRPC has none, and a simple reader of the events may not expect one.
_REPEAT_SECONDS = 10


class Watcher:
    """One query for each poll, however many streams are open. It belongs to one event loop."""

    def __init__(self, application: Application) -> None:
        self._application = application
        self._wanted: set[str] = set()
        self._poll: asyncio.Task[dict[str, Job]] | None = None
        self._evaluations: dict[tuple[str, int, int, str], asyncio.Task[list[Evaluation]]] = {}

    async def watch(
        self, job_id: str, check_access: Callable[[], Awaitable[object]]
    ) -> AsyncIterator[Job | Evaluation]:
        """Each evaluation once and in order, and the job at each change, until it has ended."""
        # The job is read first, so that no evaluation comes after its end.
        job = await to_thread.run_sync(self._application.get_job, job_id)
        shown, shown_at, step = None, 0.0, -1
        while True:
            while (changed := job != shown) and (new := await self._evaluations_after(job, step)):
                step = new[-1].step
                for evaluation in new:
                    yield evaluation
                if step >= job.step:
                    break
            if changed or time.monotonic() - shown_at > _REPEAT_SECONDS:
                shown, shown_at = job, time.monotonic()
                yield job
            if job.state in ENDED:
                return
            job = await self._next(job.id)
            await check_access()
            if job != shown and confined_owner():
                # Its dataset may no longer be shared.
                await to_thread.run_sync(self._application.get_job, job.id)

    async def _next(self, job_id: str) -> Job:
        self._wanted.add(job_id)
        self._poll = self._poll or _shared(self._read_wanted())
        found = await asyncio.shield(self._poll)
        # This raises, unless the job is there after all.
        return found.get(job_id) or await to_thread.run_sync(self._application.get_job, job_id)

    async def _read_wanted(self) -> dict[str, Job]:
        await asyncio.sleep(_POLL_SECONDS)
        wanted, self._wanted, self._poll = self._wanted, set(), None
        self._application.check_running()
        return {job.id: job for job in await to_thread.run_sync(self._application.get_jobs, wanted)}

    async def _evaluations_after(self, job: Job, step: int) -> list[Evaluation]:
        # Only streams that have seen the job this far share a reading, which so misses nothing.
        if (key := (job.id, step, job.step, f"{job.state} {job.metrics}")) not in self._evaluations:
            read = to_thread.run_sync(self._application.evaluations_after, job.id, step)
            self._evaluations[key] = task = _shared(read)
            task.add_done_callback(lambda _: self._evaluations.pop(key))
        return await asyncio.shield(self._evaluations[key])


def _shared(work: Any) -> asyncio.Task[Any]:
    """It runs as nobody's request, and its failure is not logged if all streams have left."""
    task = asyncio.create_task(work, context=contextvars.Context())
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    return task
