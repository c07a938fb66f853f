"""The server's background threads, which keep workers and the storage in step with the database."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

from service._errors import UnavailableError
from service._scheduling.leases import Leases
from service._scheduling.retention import Retention
from service._settings import Settings
from service._storage import Storage, paths
from service._store import Store
from service._workers import QUEUES, Broker, ServerHandshake

logger = logging.getLogger(__name__)

_INTERVAL_SECONDS = 1.0
_PAUSE_SECONDS = 0.1
_STAGING_SECONDS = 3600
# A woken worker runs jobs until none is queued, so a long queue needs no more messages.
_MAX_WAITING_MESSAGES = 64


class Reconciler:
    """Requeues lost jobs, removes unused files, moves sweeps on, and publishes for queued jobs.

    It also estimates memory, applies retention, sends heartbeats and answers handshakes.

    All publishing happens here, so a submission never waits for the broker.
    """

    def __init__(
        self,
        store: Store,
        storage: Storage,
        settings: Settings,
        advance_sweeps: Callable[[], None],
        dry_runs: Sequence[Callable[[], None]],
    ) -> None:
        """`dry_runs` are tasks that can take minutes, which a stopping server leaves."""
        self._store, self._storage = store, storage
        self.handshake = ServerHandshake(store, storage, settings)
        self.storage_up = True
        """Whether it could be listed, at most a lease ago."""
        self.storage_space = storage.space()
        self.broker_up: bool | None = None
        """None without a broker."""
        self._stopping = False
        # A thread each, so that a broker or a storage that hangs holds up nothing else.
        tasks = [
            Leases(store, storage, settings).expire,
            self._remove_garbage,
            advance_sweeps,
            self.handshake.send_heartbeat,
        ]
        if settings.retention_days:
            tasks.append(Retention(store, settings.retention_days).apply)
        publishing: list[Callable[[], None]] = []
        if settings.broker_url:
            tasks.append(self.handshake.sync_registry)
            publishing.append(partial(self._publish, Broker(settings.broker_url)))
        intervals = dict.fromkeys([*tasks, *publishing, *dry_runs], _INTERVAL_SECONDS)
        # A new worker takes no job until its file has been found.
        intervals[self.handshake.look_for_probes] = _PAUSE_SECONDS
        intervals[self._look_at_storage] = settings.lease_seconds
        intervals[storage.unstage_abandoned] = _STAGING_SECONDS
        self._due = {task: threading.Event() for task in intervals}
        self._on_queued = [self._due[task] for task in publishing]
        self._threads = [
            threading.Thread(
                target=self._repeat,
                args=(task, seconds),
                name="reconciler",
                daemon=task in dry_runs,
            )
            for task, seconds in intervals.items()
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
        self.handshake.heartbeat.deregister()

    def notify(self) -> None:
        """A job has been committed: publish now, not at the next interval."""
        for due in self._on_queued:
            due.set()

    def _look_at_storage(self) -> None:
        self.storage_space = self._storage.space()
        try:
            found = self._storage.names(paths.PROBES)
        except UnavailableError:
            self.storage_up = False
            raise
        self.storage_up = True
        self.handshake.remove_stale_probes(found)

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
        self._store.garbage.collect(self._storage.remove)
        self._store.database.keep_reserve()

    def _repeat(self, task: Callable[[], None], seconds: float) -> None:
        healthy, due = True, self._due[task]
        while not self._stopping:
            try:
                task()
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
