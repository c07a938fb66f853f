"""Taking queued jobs, and telling the server so. Every kind of worker goes through here."""

import logging
import os
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from service.internal import UnavailableError, Worker
from service.internal.backend import Claim, Offer, Settings, Storage, Store, process_name
from worker._attempt import Attempt
from worker._gpus import GpuLoan, gpu_sizes
from worker._hearing import Hearing
from worker._memory import find_memory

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
        sizes = gpu_sizes(gpus if "gpu" in queues else [], settings.worker_gpu_memory_bytes)
        # Smallest first, so that a job takes no larger GPU than it needs.
        self._gpus = dict(sorted(sizes.items(), key=lambda item: item[1]))
        self._id, self._name = uuid.uuid4().hex, process_name()
        memory = find_memory(self._id, settings.worker_memory_bytes)
        self._memory = memory._replace(slots=concurrency, gpus=tuple(self._gpus.values()))
        self.hearing = Hearing(store, storage, settings, self._id)
        self._found: object = None
        self._running: list[Claim] = []
        self._claiming, self._changed = threading.Lock(), threading.Event()

    def drain(self) -> None:
        """Run jobs until there is none that this worker can take."""
        self.hearing.woken()
        while self.hearing.is_undecided and not self.stop.wait(0.02):
            pass
        while self.hearing.may_claim and not self.stop.is_set():
            with self._claimed() as (claim, gpus):
                if claim is None:
                    return
                extra = {"job_id": claim.job_id, "attempt": claim.attempt}
                logger.info("attempt %d started.", claim.attempt, extra=extra)
                attempt = Attempt(self._store, self._storage, self._settings, claim, self.stop)
                logger.info("%s", attempt.run(self._environment(gpus)), extra=extra)

    @contextmanager
    def announced(self) -> Iterator[None]:
        """Keep this worker's row fresh, and check that it and the server hear each other."""
        lease, hearing = self._settings.lease_seconds, self.hearing
        try:
            with (
                _repeated(self._announce, self._changed, lambda: min(5, lease / 3)),
                _repeated(self._check, threading.Event(), lambda: self._check_seconds(lease)),
            ):
                yield
        finally:
            with suppress(UnavailableError):
                self._store.workers.withdraw(self._id)
            with suppress(UnavailableError):
                hearing.stop_probing()

    def _check_seconds(self, lease: float) -> float:
        return 0.1 if self.hearing.is_undecided and self.concurrency else min(2, lease / 3)

    def _check(self) -> None:
        if self.concurrency:
            self.hearing.check(self._has_work)
        if (found := (self.hearing.fault, self.hearing.probing, self.hearing.polls)) != self._found:
            self._found = found
            self._changed.set()

    def _has_work(self) -> bool:
        if len(self._running) >= self.concurrency:
            return False
        with self._lent() as loan:
            offer = self._offer(loan)
            loan.keep(0)
        return bool(self._store.attempts.next_for(offer))

    @contextmanager
    def _lent(self) -> Iterator[GpuLoan]:
        with self._claiming:
            yield GpuLoan(list(self._gpus))

    def _offer(self, loan: GpuLoan) -> Offer:
        memory = self._memory._replace(free_gpus=tuple(self._gpus[name] for name in loan.names))
        return Offer(self.queues, len(self._gpus), len(loan.names), memory)

    @contextmanager
    def _claimed(self) -> Iterator[tuple[Claim | None, list[str]]]:
        claim, lease = None, self._settings.lease_seconds
        with self._lent() as loan:
            try:
                claim = self._store.attempts.claim(self._name, lease, self._offer(loan))
            finally:
                needed = claim.gpu_bytes if claim else 0
                small = [name for name, size in self._gpus.items() if 0 < size < needed]
                loan.keep(claim.gpus if claim else 0, but=small)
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
        if len(set(self._gpus.values())) > 1:
            # CUDA numbers unlike cards by their speed, and nvidia-smi gave their sizes by the bus.
            environment.setdefault("CUDA_DEVICE_ORDER", "PCI_BUS_ID")
        return environment

    def _announce(self) -> None:
        if not self.concurrency:
            return
        running, workers = list(self._running), self._store.workers
        description = Worker(
            id=self._id,
            name=self._name,
            queues=self.queues,
            gpus=len(self._gpus),
            free_gpus=len(self._gpus) - sum(claim.gpus for claim in running),
            slots=self.concurrency,
            busy=len(running),
            memory_bytes=self._memory.bytes,
            free_memory_bytes=workers.free_bytes(self._memory),
            gpu_memory_bytes=self._memory.gpus,
            polls=self.hearing.polls,
            fault=self.hearing.fault,
        )
        workers.announce(description, self._settings.lease_seconds, probing=self.hearing.probing)


@contextmanager
def _repeated(
    chore: Callable[[], None], due: threading.Event, seconds: Callable[[], float]
) -> Iterator[None]:
    leaving = False

    def repeat() -> None:
        while not leaving:
            with suppress(UnavailableError):
                chore()
            due.wait(seconds())
            due.clear()

    thread = threading.Thread(target=repeat, name="announcer")
    thread.start()
    try:
        yield
    finally:
        leaving = True
        due.set()
        thread.join()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
