"""Following a job as it runs, for both transports' streams."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable

import anyio
from anyio import to_thread

from service._application import Application
from service._records import ENDED, Evaluation, Job

_POLL_SECONDS = 0.5
# Proxies close a connection that stays silent. FastAPI would send a comment after 15 seconds,
# but gRPC has none, and a simple reader of the events may not expect one.
_REPEAT_SECONDS = 10


async def watch(
    application: Application, job_id: str, check_access: Callable[[], Awaitable[object]]
) -> AsyncIterator[Job | Evaluation]:
    """Each evaluation once and in order, and the job whenever it changes, until it has ended."""
    shown, shown_at, step = None, 0.0, -1
    while True:
        await check_access()
        # The job is read first, so that no evaluation comes after its end.
        job = await to_thread.run_sync(application.get_job, job_id)
        while new := await to_thread.run_sync(application.evaluations_after, job_id, step):
            step = new[-1].step
            for evaluation in new:
                yield evaluation
            if step >= job.step:
                break
        if job != shown or time.monotonic() - shown_at > _REPEAT_SECONDS:
            shown, shown_at = job, time.monotonic()
            yield job
        if job.state in ENDED:
            return
        await anyio.sleep(_POLL_SECONDS)
