"""A worker's heartbeat: its row in the database, by which servers know that it is alive.

A running job has a heartbeat too, which renews its lease. `_reporter` sends that.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from service.internal import UnavailableError, Worker
from service.internal.backend import Store
from worker._handshake import WorkerHandshake


class WorkerHeartbeat:
    def __init__(
        self,
        store: Store,
        handshake: WorkerHandshake,
        describe: Callable[[], Worker],
        valid_seconds: float,
        machine: str,
    ) -> None:
        self._store, self._handshake, self._describe = store, handshake, describe
        self._valid, self._machine = valid_seconds, machine
        self._due = threading.Event()
        self._findings: object = None

    def send_now(self) -> None:
        self._due.set()

    @contextmanager
    def running(self, worker_id: str, has_work: Callable[[], bool]) -> Iterator[None]:
        """Send heartbeats and repeat the handshake, each in a thread. On exit, deregister."""
        try:
            with (
                _periodic(self._send, self._due, lambda: min(5, self._valid / 3)),
                _periodic(lambda: self._check(has_work), threading.Event(), self._check_seconds),
            ):
                yield
        finally:
            with suppress(UnavailableError):
                self._store.workers.deregister(worker_id)
            with suppress(UnavailableError):
                self._handshake.stop_probing()

    def _send(self) -> None:
        worker, probing = self._describe(), self._handshake.probing
        self._store.workers.heartbeat(worker, self._valid, probing=probing, machine=self._machine)

    def _check_seconds(self) -> float:
        return 0.1 if self._handshake.is_undecided else min(2, self._valid / 3)

    def _check(self, has_work: Callable[[], bool]) -> None:
        (handshake := self._handshake).check(has_work)
        if (findings := (handshake.fault, handshake.probing, handshake.polls)) != self._findings:
            self._findings = findings
            self.send_now()


@contextmanager
def _periodic(
    task: Callable[[], None], due: threading.Event, seconds: Callable[[], float]
) -> Iterator[None]:
    leaving = False

    def repeat() -> None:
        while not leaving:
            with suppress(UnavailableError):
                task()
            due.wait(seconds())
            due.clear()

    thread = threading.Thread(target=repeat, name="heartbeat")
    thread.start()
    try:
        yield
    finally:
        leaving = True
        due.set()
        thread.join()
