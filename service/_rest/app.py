"""The ASGI application, assembled."""

from importlib.metadata import version
from typing import Any
from urllib.parse import urlsplit

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html

from service._api import Watcher
from service._application import Application
from service._auth import Access
from service._monitoring import Metrics
from service._rest import create, events, files, monitoring, page, problems, reviews
from service._rest.middleware import AuthMiddleware, LogMiddleware
from service._rest.prefix import PrefixMiddleware
from service._rest.routes import application_routes


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        document = super().openapi()
        problems.declare(document)
        events.declare(document)
        return document


def create_app(
    application: Application, access: Access, metrics: Metrics, watcher: Watcher | None = None
) -> FastAPI:
    public_url = application.settings.public_url
    prefix = urlsplit(public_url or "").path
    app = _Api(
        title="BROS",
        summary="Bilevel tuning as a service",
        version=version("bros"),
        servers=[{"url": prefix}] if prefix else None,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )

    @app.get("/docs", include_in_schema=False)
    def docs() -> Response:
        return get_swagger_ui_html(openapi_url=f"{prefix}/openapi.json", title="BROS")

    app.state.application = application
    app.state.metrics = metrics
    app.state.access = access
    app.state.watcher = watcher or Watcher(application)
    others = (routes.router for routes in (events, files, reviews, monitoring, page))
    for router in (create.uploads, create.specs, application_routes(application), *others):
        app.include_router(router)
    problems.install(app)
    app.add_middleware(AuthMiddleware, access=access, public_url=public_url)
    app.add_middleware(LogMiddleware, histogram=metrics.request_seconds)
    if public_url:
        app.add_middleware(PrefixMiddleware, prefix=prefix)
    return app
