"""What routes are given: the application, and a body that is checked before FastAPI parses it."""

import json
from collections import Counter
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request, Response
from fastapi.routing import APIRoute
from python_multipart.multipart import parse_options_header
from starlette.types import Message

from service._api import MAX_BYTES, BodyTimer, TooDeepError, check_document
from service._application import Application


async def _application(request: Request) -> Any:
    return request.app.state.application


App = Annotated[Application, Depends(_application)]


class _CheckedRoute(APIRoute):
    async def check(self, request: Request) -> Request:
        raise NotImplementedError

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def check_and_handle(request: Request) -> Response:
            return await handler(await self.check(request) if self.body_field else request)

        return check_and_handle


class JsonRoute(_CheckedRoute):
    """Takes only JSON that is small, unambiguous, and storable in either database."""

    async def check(self, request: Request) -> Request:
        _require_type(request, "application/json")
        request = _limited(request, MAX_BYTES, "the limit on JSON")
        try:
            document = json.loads(await request.body(), object_pairs_hook=_without_repeats)
        except RecursionError:
            raise TooDeepError from None
        except ValueError as error:
            raise HTTPException(400, f"The body is not valid JSON: {error}") from None
        check_document(document)
        return request


class UploadRoute(_CheckedRoute):
    """Takes a complete multipart form, up to the configured size."""

    async def check(self, request: Request) -> Request:
        _require_type(request, "multipart/form-data")
        limit = request.app.state.application.settings.max_upload_bytes
        return _complete(_limited(request, limit, "BROS_MAX_UPLOAD_BYTES"))


def _require_type(request: Request, media_type: str) -> None:
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != media_type:
        raise HTTPException(415, f"Send the body with Content-Type: {media_type}.")


def _limited(request: Request, limit: int, limit_name: str) -> Request:
    """Refuse a declared length unread, and a chunked body as soon as it passes the limit."""
    too_large = HTTPException(413, f"The body is larger than {limit:,} bytes ({limit_name}).")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    received, timer = 0, BodyTimer(request.app.state.application)
    is_whole = False

    async def receive() -> Message:
        nonlocal received, is_whole
        if is_whole:
            return await request.receive()
        message = await timer.wait(request.receive())
        timer.received(size := len(message.get("body", b"")))
        received, is_whole = received + size, not message.get("more_body")
        if received > limit:
            raise too_large
        return message

    return Request(request.scope, receive)


def _complete(request: Request) -> Request:
    """Starlette would drop a part that is cut short, and accept the parts before it."""
    boundary = parse_options_header(request.headers["content-type"])[1].get(b"boundary", b"")
    closing = b"--%s--" % boundary
    tail, closed = b"", False

    async def receive() -> Message:
        nonlocal tail, closed
        message = await request.receive()
        window = tail + message.get("body", b"")
        tail, closed = window[-len(closing) :], closed or closing in window
        if not closed and not message.get("more_body"):
            raise HTTPException(400, "The upload is cut short: it has no closing boundary.")
        return message

    return Request(request.scope, receive)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key[:100]!r} appears {count} times in one object")
    return dict(pairs)
