"""The ASGI application, assembled."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI

from service._access import Access
from service._application import Application
from service._prometheus import Metrics
from service._rest import creating, events, files, monitoring, page, problems, reviews
from service._rest.middleware import Gate, Timing
from service._rest.plain import plain_routes


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        problems.declare(document)
        return document


def create_app(application: Application, access: Access, metrics: Metrics) -> FastAPI:
    app = _Api(
        title="BROS",
        summary="Bilevel tuning as a service",
        version=version("bros"),
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.application = application
    app.state.metrics = metrics
    app.state.access = access
    others = (routes.router for routes in (events, files, reviews, monitoring, page))
    for router in (creating.uploads, creating.specs, plain_routes(application), *others):
        app.include_router(router)
    problems.install(app)
    app.add_middleware(Gate, access=access)
    app.add_middleware(Timing, histogram=metrics.request_seconds)
    return app
