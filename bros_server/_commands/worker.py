"""`bros worker`."""

import socket
from enum import StrEnum
from typing import Annotated

import typer

from bros_server._startup import open_backend
from service.internal import UnavailableError


class Queue(StrEnum):
    CPU = "cpu"
    GPU = "gpu"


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
    from worker.internal import run_worker

    with open_backend() as (store, storage, settings):
        status = run_worker(store, storage, settings, concurrency=concurrency, queues=queue or ())
    raise typer.Exit(status)


def _check_worker() -> None:
    with open_backend() as (store, _, _):
        if not any(w.name.startswith(f"{socket.gethostname()}, ") for w in store.workers.alive()):
            raise UnavailableError("No worker on this machine has been heard from lately.")
