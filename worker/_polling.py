"""Workers that need no broker: threads that poll the jobs table."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from service.internal import UnavailableError
from worker._supervisor import Supervisor

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_RETRY_SECONDS = 2


@contextmanager
def polling(supervisor: Supervisor) -> Iterator[None]:
    """Run jobs in the background. On exit, wait until the running ones are requeued."""
    threads = [
        threading.Thread(target=_poll, args=(supervisor,), name=f"worker-{number}")
        for number in range(supervisor.concurrency)
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        supervisor.stop.set()
        for thread in threads:
            thread.join()


def _poll(supervisor: Supervisor) -> None:
    pause = 0.0
    while not supervisor.stop.wait(pause):
        try:
            supervisor.drain()
            pause = _POLL_SECONDS
        except Exception as error:
            # The thread has to outlive any fault. A job it held is recovered by its lease.
            logger.error("%s", error, exc_info=not isinstance(error, UnavailableError))
            pause = _RETRY_SECONDS
