"""Requests to a server: errors in its own words, and retries where they are safe."""

import logging
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import httpx

from bros_core import BrosError

logger = logging.getLogger("bros_client")

Json = dict[str, Any]
Answer = TypeVar("Answer")

DEFAULT_PORT = 8000
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"

PATIENT = httpx.Timeout(600, connect=5)
"""For an answer that the server works on first, such as a large file that it rewrites."""

# Not the server's test of this: `service` may be absent, or the name of the user's own module.
_LOOPBACK = re.compile(r"localhost|::1|127(\.\d+){3}")
_TRANSIENT = (429, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.2, 3


class ClientError(BrosError):
    """A request was refused, or a job ended without a result."""

    status: int | None = None
    """The HTTP status, if the server answered."""


class ServerUnavailableError(ClientError):
    """The server cannot be reached, or cannot answer now."""


class Transport:
    def __init__(self, url: str, api_key: str | None = None, retry_seconds: float = 0) -> None:
        try:
            base = httpx.URL(url)
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
            raise ClientError(f"{url!r} is not a server's URL, such as http://127.0.0.1:8000.")
        key = (os.environ.get("BROS_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise ClientError("The API key has characters that no key has. Copy it again.")
        self.url, self._retry_seconds = url, retry_seconds
        self._http = httpx.Client(
            base_url=base,
            headers={"Authorization": f"Bearer {key}"} if key else None,
            # The system's authorities, or SSL_CERT_FILE.
            verify=ssl.create_default_context() if base.scheme == "https" else True,
            timeout=httpx.Timeout(60, connect=5),
            # To a proxy, loopback means the proxy's own machine.
            trust_env=not _LOOPBACK.fullmatch(base.host),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def retried(self, attempt: Callable[[], Answer], seconds: float | None = None) -> Answer:
        """Every request can be repeated: those that create something carry an idempotency key."""
        deadline, pause = None, _FIRST_PAUSE
        while True:
            try:
                return attempt()
            except ServerUnavailableError as error:
                patience = self._retry_seconds if seconds is None else seconds
                deadline = deadline or time.monotonic() + patience
                if time.monotonic() + pause > deadline:
                    raise
                if pause == _FIRST_PAUSE:
                    logger.warning("%s Trying again for up to %g seconds.", error, patience)
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _items(self, path: str, **parameters: object) -> Iterator[Json]:
        while True:
            page = self._json("GET", path, params=given(parameters))
            yield from page["items"]
            if page.get("next_cursor") is None:
                return
            parameters["cursor"] = page["next_cursor"]

    def _download(self, path: str, **parameters: object) -> Iterator[bytes]:
        with self._request("GET", path, params=parameters, timeout=PATIENT) as response:
            yield from response.iter_bytes()

    def _delete(self, path: str) -> None:
        attempts = 0

        def attempt() -> None:
            nonlocal attempts
            attempts += 1
            try:
                with self._request("DELETE", path):
                    pass
            except ClientError as error:
                # An earlier attempt may have worked, and only its answer been lost.
                if error.status != 404 or attempts == 1:
                    raise

        self.retried(attempt)

    def _json(self, method: str, path: str, **options: Any) -> Json:
        def attempt() -> Json:
            with self._request(method, path, **options) as response:
                if response.headers.get("content-type") != "application/json":
                    raise ClientError(f"{self.url} did not answer with JSON. Is it a BROS server?")
                response.read()
            document: Json = response.json()
            return document

        return self.retried(attempt)

    @contextmanager
    def _request(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **options) as response:
                if not response.is_success:
                    raise self._refusal(response)
                yield response
        except httpx.LocalProtocolError as error:
            raise ClientError(f"The request cannot be sent: {error}") from error
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise ServerUnavailableError(
                f"No server answers at {self.url} ({error}). Start one with `bros serve`, or "
                "give its address with --url or BROS_URL."
            ) from error
        except httpx.TransportError as error:
            raise ServerUnavailableError(f"The connection to {self.url} broke: {error}") from error

    def _refusal(self, response: httpx.Response) -> ClientError:
        detail = f"{self.url} answered {response.status_code}. Is it a BROS server?"
        if response.headers.get("content-type") == "application/problem+json":
            response.read()
            detail = response.json()["detail"]
        kind = ServerUnavailableError if response.status_code in _TRANSIENT else ClientError
        error = kind(detail)
        error.status = response.status_code
        return error


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
