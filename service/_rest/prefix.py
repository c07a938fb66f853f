"""Serving under a proxy's path prefix."""

from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Under one of these prefixes a path could be read both ways, so the proxy has to remove it.
_OWN = ("/v1", "/web", "/docs", "/metrics")


class PrefixMiddleware:
    """Takes the prefix off a request that still has it, and puts it on every Location.

    Not ASGI's root_path: with that, the router and the check of keys would see different paths.
    """

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app, prefix = self._app, self._prefix
        if scope["type"] == "http" and prefix and prefix not in _OWN:
            if scope["path"] == prefix:
                # The page's links are relative, so its address must end in a slash.
                app = RedirectResponse("/")
            elif scope["path"].startswith(f"{prefix}/"):
                scope = {**scope, "path": scope["path"].removeprefix(prefix)}

        async def relocate(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if location := headers.get("location"):
                    # Without the scheme and the host, which only the caller knows.
                    url = urlsplit(location)
                    headers["location"] = prefix + url._replace(scheme="", netloc="").geturl()
            await send(message)

        await app(scope, receive, relocate)
