"""The two ways to run a worker: as a process of its own, or inside a server's."""

import logging
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from service.internal.backend import QUEUES, Settings, Storage, Store
from worker._celery import consume
from worker._gpus import find_gpus
from worker._polling import polling
from worker._supervisor import Supervisor

logger = logging.getLogger(__name__)


def run_worker(
    store: Store,
    storage: Storage,
    settings: Settings,
    *,
    concurrency: int | None,
    queues: Sequence[str],
) -> int:
    """Run jobs until SIGINT or SIGTERM, and return the exit status. The GPUs give the defaults."""
    gpus = [] if queues and "gpu" not in queues else find_gpus()
    queues = list(dict.fromkeys(queues or (QUEUES if gpus else ["cpu"])))
    slots = concurrency or len(gpus) or 1
    supervisor = Supervisor(store, storage, settings, concurrency=slots, queues=queues, gpus=gpus)
    with supervisor.registered():
        if settings.broker_url:
            return consume(supervisor, settings.broker_url)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: supervisor.stop.set())
        with polling(supervisor):
            logger.info("Waiting for jobs. There is no broker, so the database is polled.")
            # Not stop.wait(): the handler runs in this thread, and would need the same lock.
            while not supervisor.stop.is_set():
                time.sleep(0.1)
    return 0


@contextmanager
def embedded_worker(
    store: Store, storage: Storage, settings: Settings, *, concurrency: int
) -> Iterator[threading.Event]:
    """Run jobs in the background. Yields the event that sends running ones back to the queue."""
    gpus = find_gpus() if concurrency else []
    # Both queues, so that on a laptop a job for a GPU fails at once and does not wait for ever.
    supervisor = Supervisor(
        store, storage, settings, concurrency=concurrency, queues=list(QUEUES), gpus=gpus
    )
    with supervisor.registered(), polling(supervisor):
        yield supervisor.stop
