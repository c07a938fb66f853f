"""Taking queued jobs, and telling the server so. Every kind of worker goes through here."""

import logging
import os
import socket
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from service.internal import UnavailableError, Worker
from service.internal.backend import Claim, Offer, Settings, Storage, Store
from worker._attempt import Attempt
from worker._gpus import GpuLoan

logger = logging.getLogger(__name__)


class Supervisor:
    """Shared by `concurrency` threads. Once `stop` is set, running jobs go back to the queue."""

    def __init__(
        self,
        store: Store,
        storage: Storage,
        settings: Settings,
        *,
        concurrency: int,
        queues: Sequence[str],
        gpus: list[str],
    ) -> None:
        self.concurrency, self.queues = concurrency, tuple(queues)
        self.stop = threading.Event()
        self._store, self._storage, self._settings = store, storage, settings
        self._gpus = gpus if "gpu" in queues else []
        self._id, self._name = uuid.uuid4().hex, f"{socket.gethostname()}, process {os.getpid()}"
        self._running: list[Claim] = []
        self._claiming, self._changed = threading.Lock(), threading.Event()

    def drain(self) -> None:
        """Run jobs until there is none that this worker can take."""
        while not self.stop.is_set():
            with self._claimed() as (claim, gpus):
                if claim is None:
                    return
                extra = {"job_id": claim.job_id, "attempt": claim.attempt}
                logger.info("attempt %d started.", claim.attempt, extra=extra)
                attempt = Attempt(self._store, self._storage, self._settings, claim, self.stop)
                logger.info("%s", attempt.run(self._environment(gpus)), extra=extra)

    @contextmanager
    def announced(self) -> Iterator[None]:
        """Keep this worker's row fresh. Jobs do not depend on it: it only explains their wait."""
        leaving = False

        def repeat() -> None:
            while self.concurrency and not leaving:
                self._changed.clear()
                with suppress(UnavailableError):
                    self._store.workers.announce(self._description(), self._settings.lease_seconds)
                self._changed.wait(min(5, self._settings.lease_seconds / 3))

        thread = threading.Thread(target=repeat, name="announcer")
        thread.start()
        try:
            yield
        finally:
            leaving = True
            self._changed.set()
            thread.join()
            with suppress(UnavailableError):
                self._store.workers.withdraw(self._id)

    @contextmanager
    def _claimed(self) -> Iterator[tuple[Claim | None, list[str]]]:
        claim = None
        with self._claiming:
            loan = GpuLoan(self._gpus)
            try:
                offer = Offer(self.queues, len(self._gpus), len(loan.names))
                claim = self._store.attempts.claim(self._name, self._settings.lease_seconds, offer)
            finally:
                loan.keep(claim.gpus if claim else 0)
        if claim is None:
            yield None, []
            return
        self._running.append(claim)
        self._changed.set()
        try:
            yield claim, loan.names
        finally:
            loan.keep(0)
            self._running.remove(claim)
            self._changed.set()

    def _environment(self, gpus: list[str]) -> dict[str, str]:
        environment = dict(os.environ)
        if self.concurrency > 1:
            environment.setdefault("OMP_NUM_THREADS", str(max(1, _cores() // self.concurrency)))
        if self._gpus or "gpu" not in self.queues:
            environment["CUDA_VISIBLE_DEVICES"] = ",".join(gpus)
        return environment

    def _description(self) -> Worker:
        running = list(self._running)
        return Worker(
            id=self._id,
            name=self._name,
            queues=self.queues,
            gpus=len(self._gpus),
            free_gpus=len(self._gpus) - sum(claim.gpus for claim in running),
            slots=self.concurrency,
            busy=len(running),
        )


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
