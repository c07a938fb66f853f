"""The server process: a socket, the APIs on it, and the reconciler."""

import asyncio
import errno
import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import AsyncExitStack
from types import FrameType

import uvicorn

from service._application import Application
from service._auth import Access, is_loopback
from service._errors import ConfigurationError
from service._monitoring import Metrics
from service._rest import create_app
from service._settings import Settings
from service._store import Store


def check_access(store: Store, settings: Settings, host: str) -> Access:
    """Refuses a host beyond loopback unless there is a key."""
    return Access(store.keys, loopback=is_loopback(host), rate=settings.max_requests_per_second)


def listen(host: str, port: int) -> socket.socket:
    """Take the port before any job starts, so that a clash costs nothing."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise ConfigurationError(
            f"Cannot listen on {host} port {port}: {cause}. Choose another with --port."
        ) from error
    # Connections inherit this. Without it a response waits 40 ms between its head and body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def serve(
    listener: socket.socket,
    application: Application,
    access: Access,
    *,
    stop: threading.Event,
    on_ready: Callable[[str, str | None], None],
) -> None:
    """Serve until `stop` is set, as SIGINT and SIGTERM do. `on_ready` gets both addresses."""
    settings, metrics = application.settings, Metrics(application)
    host, port = listener.getsockname()[:2]
    host = f"[{host}]" if ":" in host else host
    url = f"{'https' if settings.tls_key else 'http'}://{host}:{port}"
    config = uvicorn.Config(
        create_app(application, access, metrics),
        log_config=None,
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=5,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
    )
    try:
        config.load()
    except ssl.SSLError as error:
        raise ConfigurationError(
            "BROS_TLS_CERTIFICATE and BROS_TLS_KEY must be a PEM certificate and its own key."
        ) from error

    async def run() -> None:
        async with AsyncExitStack() as stack:
            target = None
            if settings.grpc_port is not None:
                from service._grpc import serving

                grpc = serving(application, access, metrics.call_seconds, host, settings.grpc_port)
                target = f"{host}:{await stack.enter_async_context(grpc)}"
            await _Server(config, stop, lambda: on_ready(url, target)).serve([listener])

    with application.reconciler:
        asyncio.run(run())


class _Server(uvicorn.Server):
    def __init__(
        self, config: uvicorn.Config, stop: threading.Event, on_ready: Callable[[], None]
    ) -> None:
        super().__init__(config)
        self._stop = stop
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._stop.is_set()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # uvicorn would raise the signal again on exit, before workers have requeued their jobs.
        self._stop.set()
