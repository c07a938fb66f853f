"""The server's background threads, which keep workers and the storage in step with the database."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from service._broker import QUEUES, Broker
from service._errors import UnavailableError
from service._presence import Presence
from service._retention import Retention
from service._settings import Settings
from service._storage import Storage
from service._store import Store

logger = logging.getLogger(__name__)

_INTERVAL_SECONDS = 1.0
_PAUSE_SECONDS = 0.1
_STAGING_SECONDS = 3600
# A woken worker runs jobs until none is queued, so a long queue needs no more messages.
_MAX_WAITING_MESSAGES = 64


class Reconciler:
    """Requeues lost jobs, removes unused files, moves sweeps on, and publishes for queued jobs.

    It also has jobs sized, applies retention, and answers the workers' checks.

    All publishing happens here, so a submission never waits for the broker.
    """

    def __init__(
        self,
        store: Store,
        storage: Storage,
        settings: Settings,
        advance_sweeps: Callable[[], None],
        rehearsing: Sequence[Callable[[], None]],
    ) -> None:
        """`rehearsing` are chores that can take minutes, which a stopping server leaves."""
        self._store, self._storage = store, storage
        self.presence = Presence(store, storage, settings)
        self._max_attempts = settings.max_attempts
        self.broker_up: bool | None = None
        """None without a broker."""
        self._stopping = False
        # A thread each, so that a broker or a storage that hangs holds up nothing else.
        chores = [self._expire_leases, self._remove_garbage, advance_sweeps, self.presence.announce]
        if settings.retention_days:
            chores.append(Retention(store, settings.retention_days).apply)
        publishing: list[Callable[[], None]] = []
        if settings.broker_url:
            chores.append(self.presence.call_roll)
            publishing.append(partial(self._publish, Broker(settings.broker_url)))
        intervals = dict.fromkeys([*chores, *publishing, *rehearsing], _INTERVAL_SECONDS)
        # A new worker takes no job until its file has been found.
        intervals[self.presence.look_for_probes] = _PAUSE_SECONDS
        intervals[self.presence.remove_stale_probes] = settings.lease_seconds
        intervals[storage.unstage_abandoned] = _STAGING_SECONDS
        self._due = {chore: threading.Event() for chore in intervals}
        self._on_queued = [self._due[chore] for chore in publishing]
        self._threads = [
            threading.Thread(
                target=self._repeat,
                args=(chore, seconds),
                name="reconciler",
                daemon=chore in rehearsing,
            )
            for chore, seconds in intervals.items()
        ]

    def __enter__(self) -> Self:
        self._store.database.keep_reserve()
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        for due in self._due.values():
            due.set()
        for thread in self._threads:
            thread.join(_PAUSE_SECONDS if thread.daemon else None)
        self.presence.withdraw()

    def notify(self) -> None:
        """A job has been committed: publish now, not at the next interval."""
        for due in self._on_queued:
            due.set()

    def _expire_leases(self) -> None:
        for job_id in self._store.attempts.expire_leases(self._max_attempts):
            logger.warning("The lease has expired.", extra={"job_id": job_id})

    def _publish(self, broker: Broker) -> None:
        for queue in QUEUES:
            wanted = self._store.jobs.count_queued(at_most=_MAX_WAITING_MESSAGES, queue=queue)
            try:
                broker.top_up(queue, wanted)
            except UnavailableError:
                self.broker_up = False
                raise
            self.broker_up = True

    def _remove_garbage(self) -> None:
        self._store.garbage.sweep(self._storage.remove)
        self._store.database.keep_reserve()

    def _repeat(self, chore: Callable[[], None], seconds: float) -> None:
        healthy, due = True, self._due[chore]
        while not self._stopping:
            try:
                chore()
            except Exception as error:
                # The thread has to outlive any fault, and one line per outage is enough.
                if healthy:
                    logger.error("%s", error, exc_info=not isinstance(error, UnavailableError))
                healthy = False
            else:
                if not healthy:
                    logger.info("What was unavailable is back.")
                healthy = True
            # A burst of submissions shares one round.
            time.sleep(_PAUSE_SECONDS)
            due.wait(seconds)
            due.clear()
