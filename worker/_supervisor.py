"""Running queued jobs, from the claim to the outcome. Every kind of worker goes through here."""

import logging
import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from service._errors import SupersededError, UnavailableError
from service._records import Failure, JobResult
from service._storage import Storage, staging_name
from service._store.attempts import Attempts, Claim
from worker._messages import Assignment, Ended
from worker._process import start_training
from worker._reporter import AbandonedError, Reporter

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.1


class Supervisor:
    """Shared by `concurrency` threads. Once `stop` is set, running jobs go back to the queue."""

    def __init__(
        self, attempts: Attempts, storage: Storage, *, lease_seconds: float, concurrency: int
    ) -> None:
        self.concurrency = concurrency
        self.stop = threading.Event()
        self._attempts = attempts
        self._storage = storage
        self._lease_seconds = lease_seconds
        self._threads = max(1, _cores() // concurrency) if concurrency > 1 else None
        self._name = f"{socket.gethostname()}, process {os.getpid()}"

    def drain(self) -> None:
        """Run jobs until none is queued."""
        while not self.stop.is_set():
            claim = self._attempts.claim(self._name, self._lease_seconds)
            if claim is None:
                return
            logger.info("Job %s: attempt %d started.", claim.job_id, claim.attempt)
            logger.info("Job %s: %s", claim.job_id, self._run(claim))

    def _run(self, claim: Claim) -> str:
        for earlier in range(1, claim.attempt):
            self._storage.discard_attempt(claim.job_id, earlier)
        reporter = Reporter(self._attempts, claim, self.stop)
        try:
            outcome = self._attempt(claim, reporter)
            reporter.end(outcome)
        except SupersededError:
            self._storage.discard_attempt(claim.job_id, claim.attempt)
            return "stopped, because it was cancelled or its lease expired."
        except AbandonedError:
            return "stopped, because the database is unavailable."
        if isinstance(outcome, Failure):
            return f"failed. {outcome.error}"
        return "succeeded." if outcome else "queued again."

    def _attempt(self, claim: Claim, reporter: Reporter) -> JobResult | Failure | None:
        try:
            with self._storage.stage(staging_name(claim.job_id, claim.attempt)) as staged:
                outcome = self._train(claim, staged, reporter)
                if isinstance(outcome, JobResult):
                    self._publish(claim, staged, reporter)
                return outcome
        except UnavailableError as error:
            return Failure(error=str(error), error_kind="storage")

    def _train(self, claim: Claim, staged: Path, reporter: Reporter) -> JobResult | Failure | None:
        dataset = self._storage.dataset(claim.upload_id) if claim.upload_id else None
        assignment = Assignment(spec=claim.spec, dataset=dataset, artifacts=staged)
        try:
            with start_training(assignment, self._threads) as process:
                while process.exit_code is None:
                    if self.stop.is_set():
                        return None
                    for message in process.receive(_TICK_SECONDS):
                        if isinstance(message, Ended):
                            return message.outcome
                        reporter.add(message)
                    reporter.tick()
        except OSError as error:
            return Failure(error=f"Cannot run a training process: {error}", error_kind="internal")
        # A service manager stops a worker by signalling all of its processes, in any order.
        if process.exit_code == -signal.SIGTERM and self.stop.wait(0.5):
            return None
        return _explain_exit(process.exit_code)

    def _publish(self, claim: Claim, staged: Path, reporter: Reporter) -> None:
        # Flushing a large model to disk can take longer than a lease.
        with ThreadPoolExecutor(1) as pool:
            destination = self._storage.artifacts(claim.job_id, claim.attempt)
            publishing = pool.submit(self._storage.publish, staged, destination)
            while wait([publishing], _TICK_SECONDS).not_done:
                reporter.tick()
        publishing.result()


def _explain_exit(code: int) -> Failure:
    if code >= 0:
        error = f"The training process exited with status {code} and no result (see the job's log)."
        return Failure(error=error, error_kind="internal")
    error = f"The training process was killed by signal {-code} ({signal.strsignal(-code)})."
    if code == -signal.SIGKILL:
        error += (
            " The system does this when memory runs out: lower batch_size, rank_ratio or the"
            " model's size, or run fewer jobs at once."
        )
    return Failure(error=error, error_kind="killed", error_details={"signal": -code})


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
