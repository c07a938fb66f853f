"""Writes a running job's heartbeats and progress to the store, in batches and through outages."""

import logging
import threading
import time
from collections.abc import Callable

from bros_core import Progress
from bros_core.internal import JobResult
from service.internal import Failure, StoredCheckpoint, UnavailableError
from service.internal.backend import Attempts, Claim
from worker._messages import Logged, Outcome, Progressed, Rows
from worker._stalls import Stall

logger = logging.getLogger(__name__)

MAX_LOG_LINES = 10_000
MAX_LINE_LENGTH = 8000

_FLUSH_SECONDS = 0.25
# A heartbeat is also how a worker learns of a cancellation, so it is frequent.
_HEARTBEAT_SECONDS = 1


class AbandonedError(Exception):
    """The database stayed away. The job's lease will expire, and the job run again."""


class Reporter:
    def __init__(
        self, attempts: Attempts, claim: Claim, stop: threading.Event, max_attempts: int = 1
    ) -> None:
        self._attempts = attempts
        self._claim = claim
        self._stop = stop
        self._progress: list[Progress] = []
        self._log: list[tuple[str, str]] = []
        self._lines_seen = 0
        self._max_attempts = max_attempts
        self._renewed = self._started = time.monotonic()
        self.pausing = False
        """As of the last write."""

    def seconds_used(self) -> float:
        """By all attempts."""
        return self._claim.seconds_used + time.monotonic() - self._started

    def add_checkpoint(self, stored: StoredCheckpoint) -> None:
        self._flush()
        self._write(lambda claim: self._attempts.add_checkpoint(claim, stored))

    def add(self, message: Progressed | Logged | Rows) -> None:
        match message:
            case Progressed():
                self._progress.append(message.progress)
            case Rows():
                first_row, block = message.first_row, message.block
                self._write(lambda claim: self._attempts.add_rows(claim, first_row, block))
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
        self._flush()
        self._write(lambda claim: self._attempts.mark_stalled(claim, stall and stall.seconds))

    def tick(self) -> None:
        """Write what has gathered, or a heartbeat, if it is time to."""
        heartbeat = min(_HEARTBEAT_SECONDS, self._claim.lease_seconds / 4)
        interval = _FLUSH_SECONDS if self._progress or self._log else heartbeat
        if time.monotonic() - self._renewed >= interval:
            self._flush()

    def end(self, outcome: Outcome, keep_checkpoints: bool = False) -> None:
        """Record the outcome. With none, the job goes back to the queue."""
        self._flush()
        match outcome:
            case JobResult():
                self._write(lambda claim: self._attempts.succeed(claim, outcome, keep_checkpoints))
            case Failure(is_transient=True):
                self._write(lambda claim: self._attempts.lose(claim, outcome, self._max_attempts))
            case Failure():
                self._write(lambda claim: self._attempts.fail(claim, outcome))
            case None:
                self._write(self._attempts.release)

    def _flush(self) -> None:
        def report(claim: Claim) -> None:
            pending = self._progress, self._log, self.seconds_used()
            self.pausing = self._attempts.report(claim, *pending)

        self._write(report)
        self._progress, self._log = [], []

    def _write(self, write: Callable[[Claim], None]) -> None:
        while True:
            try:
                write(self._claim)
            except UnavailableError as error:
                logger.warning("%s", error, extra={"job_id": self._claim.job_id})
                expired = time.monotonic() - self._renewed > self._claim.lease_seconds
                if expired or self._stop.wait(_HEARTBEAT_SECONDS):
                    raise AbandonedError from error
            else:
                self._renewed = time.monotonic()
                return
