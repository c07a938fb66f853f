"""The ASGI application, assembled."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI

from service._application import Application
from service._prometheus import Metrics
from service._rest import datasets, estimates, jobs, monitoring, problems
from service._rest.middleware import LocalOnly, Timing


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        problems.declare(document)
        return document


def create_app(application: Application, *, max_upload_bytes: int) -> FastAPI:
    app = _Api(
        title="BROS",
        summary="Bilevel tuning as a service",
        version=version("bros"),
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    metrics = Metrics(application)
    app.state.application = application
    app.state.metrics = metrics
    app.state.max_upload_bytes = max_upload_bytes
    for routes in (datasets, jobs, estimates, monitoring):
        app.include_router(routes.router)
    problems.install(app)
    app.add_middleware(LocalOnly)
    app.add_middleware(Timing, histogram=metrics.request_seconds)
    return app
