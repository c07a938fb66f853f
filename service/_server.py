"""The server process: a socket, the API on it, and the reconciler."""

import errno
import socket
import threading
from collections.abc import Callable
from types import FrameType

import uvicorn

from service._application import Application
from service._errors import ConfigurationError
from service._loopback import is_loopback
from service._reconciler import Reconciler
from service._rest.app import create_app
from service._settings import Settings
from service._storage import Storage
from service._store.store import Store


def listen(host: str, port: int) -> socket.socket:
    """Take the port before anything else starts, so that a clash costs nothing."""
    if not is_loopback(host):
        raise ConfigurationError(
            f"Refusing to serve on {host!r}: the API has no authentication, so it listens on "
            "loopback only. Use --host 127.0.0.1, and an SSH tunnel from other machines."
        )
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
    store: Store,
    storage: Storage,
    settings: Settings,
    *,
    stop: threading.Event,
    on_ready: Callable[[str], None],
) -> None:
    """Serve until `stop` is set, which SIGINT and SIGTERM do. `on_ready` gets the URL."""
    host, port = listener.getsockname()[:2]
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    with Reconciler(store, settings) as reconciler:
        application = Application(store, storage, on_queued=reconciler.notify)
        config = uvicorn.Config(
            create_app(application, max_upload_bytes=settings.max_upload_bytes),
            log_config=None,
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=5,
        )
        _Server(config, stop, lambda: on_ready(url)).run([listener])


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
