"""`bros serve`."""

import os
import sys
import threading
from typing import Annotated

import typer

from bros_client.internal import DEFAULT_PORT
from bros_server._startup import open_backend


def serve(
    host: Annotated[str, typer.Option(help="Beyond loopback, it needs an API key.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = DEFAULT_PORT,
    workers: Annotated[
        int | None,
        typer.Option(min=0, max=256, help="Jobs to run here at once: 1, or 0 with a broker."),
    ] = None,
    until_stdin_closes: Annotated[bool, typer.Option("--until-stdin-closes", hidden=True)] = False,
) -> None:
    """Serve the API and the web page and, unless a broker is set, run the jobs."""
    from service.internal.server import Application, check_access, listen
    from service.internal.server import serve as serve_api
    from worker.internal import embedded_worker

    with open_backend() as (store, storage, settings):
        if workers is None:
            workers = 0 if settings.broker_url else 1
        access = check_access(store, settings, host)
        with (
            listen(host, port) as listener,
            embedded_worker(store, storage, settings, concurrency=workers) as stop,
        ):
            if until_stdin_closes:
                threading.Thread(target=_stop_at_eof, args=(stop,), daemon=True).start()
            application = Application(store, storage, settings)
            serve_api(listener, application, access, stop=stop, on_ready=_announce)


def _announce(url: str, grpc_target: str | None) -> None:
    print(f"BROS is serving at {url}", flush=True)
    if grpc_target:
        print(f"gRPC is at {grpc_target}", flush=True)


def _stop_at_eof(stop: threading.Event) -> None:
    # This is how a temporary server notices that its owner was killed.
    os.read(sys.stdin.fileno(), 1)
    stop.set()
