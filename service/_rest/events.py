"""A job's progress as server-sent events."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.sse import EventSourceResponse, ServerSentEvent

from bros_core import BrosError
from service._auth import Permission
from service._records import Job
from service._rest.bodies import App
from service._rest.problems import problem_for

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


def _before_stream(app: App, response: Response, job_id: str) -> None:
    """The route's body runs once the status has been sent, too late to refuse or add a header."""
    app.get_job(job_id)
    response.headers["Cache-Control"] = "no-store"


@router.get(
    "/{job_id}/events", response_class=EventSourceResponse, dependencies=[Depends(_before_stream)]
)
async def watch_job(request: Request, job_id: str) -> AsyncIterator[ServerSentEvent]:
    """An `evaluation` event for each one, and a `job` event at each change, until the job ends."""
    authorization = request.headers.get("authorization")
    check = partial(request.app.state.access.check, authorization, Permission.READ)
    try:
        async for event in request.app.state.watcher.watch(job_id, check):
            yield ServerSentEvent(
                event="job" if isinstance(event, Job) else "evaluation", data=event
            )
    except BrosError as error:
        yield ServerSentEvent(event="problem", raw_data=bytes(problem_for(error).body).decode())


def declare(openapi: dict[str, Any]) -> None:
    """Describe the stream as text. FastAPI's `itemSchema` is not valid in OpenAPI 3.1."""
    answer = openapi["paths"]["/v1/jobs/{job_id}/events"]["get"]["responses"]["200"]
    answer["content"] = {"text/event-stream": {"schema": {"type": "string"}}}
