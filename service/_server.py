"""The server process: a socket, the APIs on it, and the reconciler."""

import asyncio
import errno
import logging
import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import AsyncExitStack
from types import FrameType

import uvicorn

from service._api import Watcher
from service._application import Application
from service._auth import Access, is_loopback
from service._errors import ConfigurationError
from service._monitoring import Metrics
from service._rest import SlowClients, create_app
from service._settings import Settings
from service._store import Store

_GRACE_SECONDS = 4


def check_access(store: Store, settings: Settings, host: str) -> Access:
    """Refuses a host beyond loopback unless there is a key."""
    rate, private = settings.max_requests_per_second, settings.private_data
    return Access(store.keys, loopback=is_loopback(host), rate=rate, private_data=private)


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
    watcher = Watcher(application)
    logging.getLogger("service.access").disabled = not settings.access_log
    host, port = listener.getsockname()[:2]
    host = f"[{host}]" if ":" in host else host
    url = f"{'https' if settings.tls_key else 'http'}://{host}:{port}"
    config = uvicorn.Config(
        create_app(application, access, metrics, watcher),
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=2 * _GRACE_SECONDS,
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
                from service._grpc import Handlers, serving

                handlers = Handlers(application, access, metrics.call_seconds, watcher)
                grpc = serving(application, handlers, host, settings.grpc_port)
                target = f"{host}:{await stack.enter_async_context(grpc)}"
            await _Server(config, application, stop, lambda: on_ready(url, target)).serve(
                [listener]
            )

    with application.reconciler:
        asyncio.run(run())


class _Server(uvicorn.Server):
    def __init__(
        self,
        config: uvicorn.Config,
        application: Application,
        stop: threading.Event,
        on_ready: Callable[[], None],
    ) -> None:
        super().__init__(config)
        self._application, self._stop = application, stop
        self._slow_clients = SlowClients(application.settings.client_seconds)
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    async def on_tick(self, counter: int) -> bool:
        if counter % 5 == 0:
            self._slow_clients.cut_off(self.server_state.connections)
        return await super().on_tick(counter) or self._stop.is_set()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._application.stopping.set()
        # Left to uvicorn, a download that is still open would be cancelled with a traceback.
        asyncio.get_running_loop().call_later(_GRACE_SECONDS, self._cut_off_all)
        await super().shutdown(sockets)

    def _cut_off_all(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # uvicorn would raise the signal again on exit, before workers have requeued their jobs.
        self._stop.set()
