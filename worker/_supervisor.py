"""Taking queued jobs, and telling the server so. Every kind of worker goes through here."""

import logging
import os
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from service.internal import Worker
from service.internal.backend import Claim, Offer, Settings, Storage, Store, process_name
from worker._attempt import Attempt
from worker._gpus import GpuLocks, gpu_sizes
from worker._handshake import WorkerHandshake
from worker._heartbeat import WorkerHeartbeat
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
        self.handshake = WorkerHandshake(store, storage, settings, self._id)
        self._heartbeat = WorkerHeartbeat(
            store, self.handshake, self._describe, settings.lease_seconds, memory.machine
        )
        self._running: list[Claim] = []
        self._claiming = threading.Lock()

    def drain(self) -> None:
        """Run jobs until there is none that this worker can take."""
        self.handshake.woken()
        while self.handshake.is_undecided and not self.stop.wait(0.02):
            pass
        while self.handshake.may_claim and not self.stop.is_set():
            with self._claimed() as (claim, gpus):
                if claim is None:
                    return
                extra = {"job_id": claim.job_id, "attempt": claim.attempt}
                logger.info("attempt %d started.", claim.attempt, extra=extra)
                attempt = Attempt(self._store, self._storage, self._settings, claim, self.stop)
                logger.info("%s", attempt.run(self._environment(gpus)), extra=extra)

    def registered(self) -> AbstractContextManager[None]:
        """Meanwhile servers know of this worker, unless it has no slots."""
        if not self.concurrency:
            return nullcontext()
        return self._heartbeat.running(self._id, self._has_work)

    def _has_work(self) -> bool:
        if len(self._running) >= self.concurrency:
            return False
        with self._locked_gpus() as locks:
            offer = self._offer(locks)
            locks.keep(0)
        return bool(self._store.attempts.next_for(offer))

    @contextmanager
    def _locked_gpus(self) -> Iterator[GpuLocks]:
        with self._claiming:
            yield GpuLocks(list(self._gpus))

    def _offer(self, locks: GpuLocks) -> Offer:
        memory = self._memory._replace(free_gpus=tuple(self._gpus[name] for name in locks.names))
        return Offer(
            self.queues, len(self._gpus), len(locks.names), memory, self._settings.fair_share
        )

    @contextmanager
    def _claimed(self) -> Iterator[tuple[Claim | None, list[str]]]:
        claim, lease = None, self._settings.lease_seconds
        with self._locked_gpus() as locks:
            try:
                claim = self._store.attempts.claim(self._name, lease, self._offer(locks))
            finally:
                needed = claim.gpu_bytes if claim else 0
                small = [name for name, size in self._gpus.items() if 0 < size < needed]
                locks.keep(claim.gpus if claim else 0, but=small)
        if claim is None:
            yield None, []
            return
        self._running.append(claim)
        self._heartbeat.send_now()
        try:
            yield claim, locks.names
        finally:
            locks.keep(0)
            self._running.remove(claim)
            self._heartbeat.send_now()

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

    def _describe(self) -> Worker:
        running, workers = list(self._running), self._store.workers
        return Worker(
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
            polls=self.handshake.polls,
            fault=self.handshake.fault,
        )


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
