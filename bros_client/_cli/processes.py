"""`bros serve`, `bros worker` and `bros db`: the commands that open the database."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from bros_client._cli.options import DEFAULT_PORT

if TYPE_CHECKING:
    from service._settings import Settings
    from service._storage import Storage
    from service._store.store import Store
    from worker._supervisor import Supervisor

logger = logging.getLogger(__name__)

database = typer.Typer(no_args_is_help=True, help="Manage the database.")


def serve(
    host: Annotated[str, typer.Option(help="A loopback address.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = DEFAULT_PORT,
    workers: Annotated[
        int | None,
        typer.Option(min=0, max=256, help="Jobs to run here at once: 1, or 0 with a broker."),
    ] = None,
    until_stdin_closes: Annotated[bool, typer.Option("--until-stdin-closes", hidden=True)] = False,
) -> None:
    """Serve the API and, unless a broker is set, run the jobs."""
    from service import _server
    from service._settings import load_settings
    from worker._polling import polling

    settings = load_settings()
    if workers is None:
        workers = 0 if settings.broker_url else 1
    with (
        _server.listen(host, port) as listener,
        _open(settings, workers) as (store, storage, supervisor),
        polling(supervisor),
    ):
        if until_stdin_closes:
            threading.Thread(target=_stop_at_eof, args=(supervisor.stop,), daemon=True).start()
        _server.serve(
            listener,
            store,
            storage,
            settings,
            stop=supervisor.stop,
            on_ready=lambda url: print(f"BROS is serving at {url}", flush=True),
        )


def worker(
    concurrency: Annotated[int, typer.Option(min=1, max=256, help="Jobs to run at once.")] = 1,
) -> None:
    """Run jobs from a server's database.

    With BROS_BROKER_URL it waits for messages; without, it polls the database.
    """
    from service._settings import load_settings
    from worker._celery import consume
    from worker._polling import polling

    settings = load_settings()
    with _open(settings, concurrency) as (_, _, supervisor):
        if settings.broker_url:
            raise typer.Exit(consume(supervisor, settings.broker_url))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: supervisor.stop.set())
        with polling(supervisor):
            logger.info("Waiting for jobs. BROS_BROKER_URL is not set, so the database is polled.")
            # Not stop.wait(): the handler runs in this thread, and would need the same lock.
            while not supervisor.stop.is_set():
                time.sleep(0.1)


@database.command()
def upgrade() -> None:
    """Create the tables, or bring them to this release's schema."""
    from service._settings import load_settings
    from service._store import migrate
    from service._store.database import Database

    with closing(Database(load_settings().database)) as opened:
        print(f"The database has schema {migrate.upgrade(opened)}.")


@contextmanager
def _open(
    settings: "Settings", concurrency: int
) -> Iterator[tuple["Store", "Storage", "Supervisor"]]:
    from service._storage import Storage
    from service._store.store import open_store
    from worker._supervisor import Supervisor

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    for package in ("bros_client", "service", "worker"):
        logging.getLogger(package).setLevel(logging.INFO)
    storage = Storage(settings.storage_root)
    storage.check()
    with open_store(settings.database) as store:
        supervisor = Supervisor(
            store.attempts, storage, lease_seconds=settings.lease_seconds, concurrency=concurrency
        )
        yield store, storage, supervisor


def _stop_at_eof(stop: threading.Event) -> None:
    # This is how a temporary server notices that its owner was killed.
    os.read(sys.stdin.fileno(), 1)
    stop.set()
