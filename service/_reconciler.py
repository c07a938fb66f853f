"""The server's background thread, which keeps workers in step with the database."""

import logging
import threading
from typing import Self

from service._broker import Broker
from service._errors import UnavailableError
from service._settings import Settings
from service._store.store import Store

logger = logging.getLogger(__name__)

_INTERVAL_SECONDS = 1
# A woken worker runs jobs until none is queued, so a long queue needs no more messages.
_MAX_WAITING_MESSAGES = 64


class Reconciler:
    """Requeues the jobs of lost workers, and keeps a message in the broker per queued job.

    All publishing happens here, so a submission never waits for the broker.
    """

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._max_attempts = settings.max_attempts
        self._broker = Broker(settings.broker_url) if settings.broker_url else None
        self._due = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="reconciler")

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._due.set()
        self._thread.join()

    def notify(self) -> None:
        """A job has been committed: publish now, not at the next interval."""
        if self._broker:
            self._due.set()

    def _reconcile(self) -> None:
        for job_id in self._store.attempts.expire_leases(self._max_attempts):
            logger.warning("The lease on job %s has expired.", job_id)
        if self._broker:
            self._broker.top_up(self._store.jobs.count_queued(at_most=_MAX_WAITING_MESSAGES))

    def _run(self) -> None:
        healthy = True
        while not self._stopping:
            try:
                self._reconcile()
            except Exception as error:
                # The thread has to outlive any fault, and one line per outage is enough.
                if healthy:
                    logger.error("%s", error, exc_info=not isinstance(error, UnavailableError))
                healthy = False
            else:
                if not healthy:
                    logger.info("The database and the broker are available again.")
                healthy = True
            self._due.wait(_INTERVAL_SECONDS)
            self._due.clear()
