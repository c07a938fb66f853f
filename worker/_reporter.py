"""Writes a running job's heartbeats and progress to the store, in batches and through outages."""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial

from bros_core import Progress
from bros_core.internal import JobResult, outdated
from service.internal import Failure, StoredCheckpoint, UnavailableError
from service.internal.backend import Attempts, Claim
from worker._messages import Logged, Outcome, Progressed, Rows
from worker._stalls import Stall
from worker._unreported import Unreported

logger = logging.getLogger(__name__)

MAX_LOG_LINES = 10_000
MAX_LINE_LENGTH = 8000

_FLUSH_SECONDS = 0.25
# A heartbeat is also how a worker learns of a cancellation, so it is frequent.
_HEARTBEAT_SECONDS = 1
_WAIT_SECONDS = 0.1


class AbandonedError(Exception):
    """The worker was stopped while the database was away. The job's lease will expire."""


class Reporter:
    """It writes in a thread of its own, so the job goes on while the database fails or hangs."""

    def __init__(
        self, attempts: Attempts, claim: Claim, stop: threading.Event, max_attempts: int = 1
    ) -> None:
        self._attempts, self._claim, self._stop = attempts, claim, stop
        self._max_attempts = max_attempts
        self._writer = ThreadPoolExecutor(1, "reporter")
        self._writing: Future[None] | None = None
        self._lock = threading.Lock()
        self._evaluated: list[Progress] = []
        self._reported: list[Progress] = []
        """Since the last recorded checkpoint. The next attempt's claim would clear them."""
        self._latest: Progress | None = None
        self._log: list[tuple[str, str]] = []
        self._checkpoints: list[StoredCheckpoint] = []
        self._stalls: list[Stall | None] = []
        self._lines_seen = 0
        self._is_failing = False
        self._tried = self._started = time.monotonic()
        self._unanswered_since = math.inf
        self.pausing = False
        """As of the last write."""

    def seconds_used(self) -> float:
        """By all attempts."""
        return self._claim.seconds_used + time.monotonic() - self._started

    @property
    def is_cut_off(self) -> bool:
        """Every write for half a lease has failed, or hangs."""
        return time.monotonic() - self._unanswered_since > self._claim.lease_seconds / 2

    def unreported(self) -> Unreported:
        with self._lock:
            return Unreported(
                evaluations=self._reported + self._evaluated,
                log=list(self._log),
                checkpoints=list(self._checkpoints),
            )

    def add_checkpoint(self, stored: StoredCheckpoint) -> list[StoredCheckpoint]:
        """Returns those that it replaces before the database has heard of them."""
        with self._lock:
            self._checkpoints.append(stored)
            # The first may be on its way there.
            replaced = outdated(self._checkpoints[1:])
            for each in replaced:
                self._checkpoints.remove(each)
        return replaced

    def settle(self) -> bool:
        """Wait until the checkpoints are recorded, unless the database is away. Say if they are."""
        while self._checkpoints and not self.is_cut_off:
            self.tick()
            wait([self._writing or Future()], _WAIT_SECONDS)
        return not self._checkpoints

    def add(self, message: Progressed | Logged | Rows) -> None:
        match message:
            case Progressed():
                with self._lock:
                    self._latest = message.progress
                    self._evaluated += [message.progress] if message.progress.metrics else []
            case Rows():
                block = message.first_row, message.block
                self._write(partial(self._attempts.add_rows, self._claim, *block))
            case Logged():
                self._lines_seen += 1
                if self._lines_seen <= MAX_LOG_LINES:
                    self._log.append((message.level[:16], message.text[:MAX_LINE_LENGTH]))
                elif self._lines_seen == MAX_LOG_LINES + 1:
                    self._log.append(("warning", "The log is full. Further lines are dropped."))

    def mark(self, stall: Stall | None) -> None:
        """Record that the job has stalled, or with None that it moves again."""
        level, text = logging.INFO, "It is making progress again."
        if stall:
            level = logging.WARNING
            text = (
                f"It has made no progress for {stall.seconds:.0f} seconds: {stall.cause}. Pause "
                "and resume it to go on in a new process, or cancel it."
            )
        logger.log(level, "%s", text, extra={"job_id": self._claim.job_id})
        self._log.append((logging.getLevelName(level).lower(), text))
        self._stalls.append(stall)

    def tick(self) -> None:
        """Start to write what has gathered, or a heartbeat, if it is time to."""
        if self._writing and self._writing.done():
            self._collect()
        interval = min(_HEARTBEAT_SECONDS, self._claim.lease_seconds / 4)
        if not self._is_failing and (self._checkpoints or self._latest or self._log):
            interval = 0 if self._checkpoints else _FLUSH_SECONDS
        if not self._writing and time.monotonic() - self._tried >= interval:
            self._begin(self._flush)

    def end(self, outcome: Outcome, keep_checkpoints: bool = False) -> None:
        """Record the outcome. With none, the job goes back to the queue."""
        attempts, claim = self._attempts, self._claim
        self.flush()
        match outcome:
            case JobResult():
                self._write(partial(attempts.succeed, claim, outcome, keep_checkpoints))
            case Failure(is_transient=True):
                self._write(partial(attempts.lose, claim, outcome, self._max_attempts))
            case Failure():
                self._write(partial(attempts.fail, claim, outcome))
            case None:
                self._write(partial(attempts.release, claim))

    def close(self) -> None:
        """Its thread ends once any write that hangs has."""
        self._writer.shutdown(wait=False)

    def flush(self, waiting: Callable[[], None] = lambda: None) -> None:
        """Write all that has gathered. `waiting` is called again and again until then."""
        self._write(self._flush, waiting)

    def _flush(self) -> None:
        with self._lock:
            evaluated, latest, log = list(self._evaluated), self._latest, list(self._log)
            # A checkpoint or a mark is written only after what came before it.
            step = max((each.step for each in self._checkpoints), default=-math.inf)
            stalls = list(self._stalls)
        progress = evaluated + ([latest] if latest and not latest.metrics else [])
        self.pausing = self._attempts.report(self._claim, progress, log, self.seconds_used())
        with self._lock:
            self._reported += evaluated
            del self._evaluated[: len(evaluated)], self._log[: len(log)]
            self._latest = None if self._latest is latest else self._latest
        while self._checkpoints and self._checkpoints[0].step <= step:
            self._attempts.add_checkpoint(self._claim, self._checkpoints[0])
            with self._lock:
                recorded = self._checkpoints.pop(0).step
                self._reported = [each for each in self._reported if each.step > recorded]
        for stall in stalls:
            self._attempts.mark_stalled(self._claim, stall and stall.seconds)
            del self._stalls[0]

    def _write(self, write: Callable[[], None], waiting: Callable[[], None] = lambda: None) -> None:
        """Try until it is written, however long that takes, unless the worker is stopped."""
        if self._writing:
            self._await(self._writing, waiting)
        while not self._await(self._begin(write), waiting):
            waiting()
            if self._stop.wait(min(_HEARTBEAT_SECONDS, self._claim.lease_seconds / 4)):
                raise AbandonedError

    def _await(self, writing: Future[None], waiting: Callable[[], None]) -> bool:
        while wait([writing], _WAIT_SECONDS).not_done:
            waiting()
            if self._stop.is_set() and self.is_cut_off:
                raise AbandonedError
        return self._collect()

    def _begin(self, write: Callable[[], None]) -> Future[None]:
        def timed() -> None:
            write()
            self._unanswered_since = math.inf

        self._tried = time.monotonic()
        self._unanswered_since = min(self._unanswered_since, self._tried)
        self._writing = self._writer.submit(timed)
        return self._writing

    def _collect(self) -> bool:
        """Whether the write that has just ended went through."""
        writing, self._writing = self._writing, None
        assert writing
        try:
            writing.result()
        except UnavailableError as error:
            if not self._is_failing:
                logger.warning("%s", error, extra={"job_id": self._claim.job_id})
            self._is_failing = True
        else:
            self._is_failing = False
        return not self._is_failing
