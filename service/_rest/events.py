"""A job's progress as server-sent events."""

from collections.abc import AsyncIterator
from functools import partial

from fastapi import APIRouter, Request
from fastapi.responses import StreamingResponse

from bros_core import BrosError
from service._callers import Need
from service._records import Job
from service._rest.bodies import App
from service._rest.problems import problem_for
from service._watch import watch

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

_MEDIA_TYPE = "text/event-stream"


@router.get(
    "/{job_id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {_MEDIA_TYPE: {"schema": {"type": "string"}}}}},
)
def watch_job(app: App, request: Request, job_id: str) -> StreamingResponse:
    """An `evaluation` event for each one, and a `job` event at each change, until the job ends."""
    app.get_job(job_id)
    check = partial(request.app.state.access.check, request.headers.get("authorization"), Need.READ)

    async def events() -> AsyncIterator[str]:
        try:
            async for news in watch(app, job_id, check):
                name = "job" if isinstance(news, Job) else "evaluation"
                yield f"event: {name}\ndata: {news.model_dump_json()}\n\n"
        except BrosError as error:
            yield f"event: problem\ndata: {bytes(problem_for(error).body).decode()}\n\n"

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), media_type=_MEDIA_TYPE, headers=headers)
