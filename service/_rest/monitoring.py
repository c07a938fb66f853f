"""Routes for Prometheus and for health checks."""

from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from bros_core.internal import Record
from service._rest.bodies import App

router = APIRouter(tags=["monitoring"])


class Health(Record):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def check_alive() -> Health:
    """The process answers. Nothing else is checked."""
    return Health()


@router.get("/readyz")
def check_ready(app: App) -> Health:
    """The database can be read and the storage written."""
    app.check_ready()
    return Health()


@router.get("/metrics", response_class=PlainTextResponse)
async def scrape(request: Request) -> PlainTextResponse:
    """Metrics in Prometheus's text format."""
    text = await request.app.state.metrics.render()
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")
