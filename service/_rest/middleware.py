"""What every request passes through: the log, and the check of who sends it."""

import re
from http import HTTPMethod
from urllib.parse import quote

from prometheus_client import Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bros_core import BrosError
from service._access_log import ID_HEADER, LoggedRequest
from service._auth import Access, Permission
from service._errors import ForbiddenError
from service._rest.origins import host_refusal, origin_refusal
from service._rest.problems import problem_for

_OPEN = ("/", "/healthz", "/readyz", "/openapi.json", "/docs")
_PERMISSIONS = {
    "/metrics": Permission.SCRAPE,
    "/v1/me": Permission.NOTHING,
    "/v1/audit": Permission.AUDIT,
}
_TAKING_BACK = re.compile(r"/v1/datasets/[^/]+/(decisions/[^/]+|shares)")


class AuthMiddleware:
    """Checks the API key. Without keys it keeps out web pages, which can reach loopback."""

    def __init__(self, app: ASGIApp, access: Access, public_url: str | None) -> None:
        self._app, self._access, self._public_url = app, access, public_url

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        try:
            if scope["type"] == "http":
                await self._admit(scope)
        except BrosError as error:
            app = problem_for(error)
        await app(scope, receive, send)

    async def _admit(self, scope: Scope) -> None:
        headers, path, method = Headers(scope=scope), scope["path"], scope["method"]
        is_asset = path.startswith("/web/")
        refusal = host_refusal(headers, self._public_url)
        # The page's scripts are fetched with an Origin. Refused, they could not show the reason.
        if not refusal and not is_asset:
            refusal = origin_refusal(headers, scope["scheme"], self._public_url)
        if refusal and await self._access.is_keyless():
            raise ForbiddenError(refusal)
        if path not in _OPEN and not is_asset:
            await self._access.admit(
                headers.get("authorization"), _permission_for(method, path), _address(scope)
            )


def _permission_for(method: str, path: str) -> Permission:
    if method == "DELETE":
        return Permission.CHANGE if _TAKING_BACK.fullmatch(path) else Permission.DELETE
    if method in ("GET", "HEAD") or path == "/v1/estimates":
        return _PERMISSIONS.get(path, Permission.READ)
    return Permission.CHANGE


class LogMiddleware:
    """Logs each request. Latency goes by route template, so that clients cannot invent labels."""

    def __init__(self, app: ASGIApp, histogram: Histogram) -> None:
        self._app = app
        self._histogram = histogram

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        request, status = LoggedRequest(Headers(scope=scope).get(ID_HEADER)), 500

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)[ID_HEADER] = request.id
            await send(message)

        try:
            await self._app(scope, receive, note_status)
        finally:
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
            route = getattr(scope.get("route"), "path_format", "other")
            what = f"{method} {quote(scope['path'][:200], errors='replace')}"
            seconds = request.end(what, status, _address(scope))
            self._histogram.labels(method, route, status).observe(seconds)


def _address(scope: Scope) -> str:
    return str((scope.get("client") or [""])[0])
