"""`bros serve`, `bros worker` and `bros db`: the commands that open the database."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from bros_client._cli.options import AsJson
from bros_client._output import print_json
from bros_client._transport import DEFAULT_PORT
from bros_core.internal import SERVED
from service.internal import StorageFullError, UnavailableError

if TYPE_CHECKING:
    from service.internal.backend import Settings, Storage, Store

logger = logging.getLogger(__name__)

database = typer.Typer(no_args_is_help=True, help="Manage the database.")


class Queue(StrEnum):
    CPU = "cpu"
    GPU = "gpu"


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
    from worker.internal import Supervisor, find_gpus, polling

    with _open() as (store, storage, settings):
        if workers is None:
            workers = 0 if settings.broker_url else 1
        access = check_access(store, settings, host)
        # Both queues, so that on a laptop a job for a GPU fails at once and does not wait for ever.
        gpus = find_gpus() if workers else []
        supervisor = Supervisor(
            store, storage, settings, concurrency=workers, queues=list(Queue), gpus=gpus
        )
        with listen(host, port) as listener, supervisor.announced(), polling(supervisor):
            if until_stdin_closes:
                threading.Thread(target=_stop_at_eof, args=(supervisor.stop,), daemon=True).start()
            application = Application(store, storage, settings)
            serve_api(listener, application, access, stop=supervisor.stop, on_ready=_announce)


def _announce(url: str, grpc_target: str | None) -> None:
    print(f"BROS is serving at {url}", flush=True)
    if grpc_target:
        print(f"gRPC is at {grpc_target}", flush=True)


def worker(
    concurrency: Annotated[
        int | None,
        typer.Option(min=1, max=256, help="Jobs to run at once: one for each GPU, or 1."),
    ] = None,
    queue: Annotated[
        list[Queue] | None, typer.Option(help="By default cpu, and gpu too if there is one.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only check that a worker is alive on this machine.")
    ] = False,
) -> None:
    """Run jobs from a server's database.

    With BROS_BROKER_URL it waits for messages; without, it polls the database.
    """
    if check:
        _check_worker()
        return
    from worker.internal import Supervisor, consume, find_gpus, polling

    gpus = [] if queue and Queue.GPU not in queue else find_gpus()
    queues = list(dict.fromkeys(queue or (Queue if gpus else [Queue.CPU])))
    with _open() as (store, storage, settings):
        slots = concurrency or len(gpus) or 1
        supervisor = Supervisor(
            store, storage, settings, concurrency=slots, queues=queues, gpus=gpus
        )
        with supervisor.announced():
            if settings.broker_url:
                raise typer.Exit(consume(supervisor, settings.broker_url))
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: supervisor.stop.set())
            with polling(supervisor):
                logger.info("Waiting for jobs. There is no broker, so the database is polled.")
                # Not stop.wait(): the handler runs in this thread, and would need the same lock.
                while not supervisor.stop.is_set():
                    time.sleep(0.1)


def _check_worker() -> None:
    with _open() as (store, _, _):
        if not any(w.name.startswith(f"{socket.gethostname()}, ") for w in store.workers.alive()):
            raise UnavailableError("No worker on this machine has been heard from lately.")


@database.command()
def upgrade(as_json: AsJson = False) -> None:
    """Create the tables, or bring them to this release's schema."""
    from service.internal.backend import Database, load_settings
    from service.internal.backend import upgrade as upgrade_schema

    with closing(Database(load_settings().database)) as opened:
        schema = upgrade_schema(opened)
    if as_json:
        print_json({"schema": schema})
    else:
        print(f"The database has schema {schema}.")


@contextmanager
def _open() -> Iterator[tuple["Store", "Storage", "Settings"]]:
    from service.internal.backend import configure_logging, load_settings, open_storage, open_store

    settings = load_settings()
    os.environ[SERVED] = "1"
    configure_logging(settings.log_format)
    storage = open_storage(settings.storage_root, settings.home)
    try:
        storage.check()
    except StorageFullError as error:
        # With the storage full, someone has to be able to delete a job.
        logger.error("%s", error)
    with open_store(settings.database) as store:
        yield store, storage, settings


def _stop_at_eof(stop: threading.Event) -> None:
    # This is how a temporary server notices that its owner was killed.
    os.read(sys.stdin.fileno(), 1)
    stop.set()
