"""One attempt at a job, from its claim to its outcome."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Event

from bros_core import DataError
from bros_core.internal import JobResult
from service.internal import Failure, SupersededError, UnavailableError, paths
from service.internal.backend import Claim, Settings, Storage, Store, not_stored
from worker import _failures
from worker._checkpoints import CheckpointKeeper
from worker._messages import Assignment, Ended, Outcome, Progressed, Rows, Saved
from worker._process import TrainingProcess, start_training
from worker._reporter import AbandonedError, Reporter
from worker._stalls import Watchdog, usage_of

_TICK_SECONDS = 0.1
# For a process that was stalled when it was asked to stop, to show that it has woken.
_WAKING_SECONDS = 3


class Attempt:
    def __init__(
        self, store: Store, storage: Storage, settings: Settings, claim: Claim, stop: Event
    ) -> None:
        self._store, self._storage, self._settings = store, storage, settings
        self._claim, self._stop = claim, stop
        self._reporter = Reporter(store.attempts, claim, stop, settings.max_attempts)
        self._keeper = CheckpointKeeper(
            store, storage, claim, self._reporter, self._with_heartbeats
        )
        self._watchdog = Watchdog(settings.stall_seconds, settings.busy_stall_seconds)
        limits = claim.spec.get("time_limit_seconds"), settings.max_job_seconds, math.inf
        self._time_limit: float = min(filter(None, limits))

    def run(self, environment: dict[str, str]) -> str:
        """Returns what happened, for the worker's log."""
        try:
            outcome = self._outcome(environment)
            self._reporter.flush(self._keeper.watch_database)
            self._keeper.end_outage()
            self._reporter.end(outcome, self._settings.keep_checkpoints)
        except SupersededError:
            self._clean_up(self._claim.attempt)
            self._keeper.give_way()
            return "stopped, because it was cancelled or its lease expired."
        except AbandonedError:
            self._keeper.leave_unreported()
            return "stopped, because the database is unavailable."
        finally:
            self._reporter.close()
        if isinstance(outcome, Failure):
            return f"{'lost' if outcome.is_transient else 'failed'}. {outcome.error}"
        return "succeeded." if outcome else "stopped, to go on later."

    def _outcome(self, environment: dict[str, str]) -> Outcome:
        job_id, number = self._claim.job_id, self._claim.attempt
        try:
            with self._storage.stage(paths.staging_name(job_id, number)) as staged:
                assignment = self._assignment(staged)
                self._with_heartbeats(partial(self._fetch, assignment))
                self._keeper.fetch(assignment.checkpoints)
                outcome = self._train(assignment, environment)
                if isinstance(outcome, JobResult):
                    destination = paths.artifacts(job_id, number)
                    self._with_heartbeats(
                        lambda: self._storage.publish(assignment.artifacts, destination)
                    )
                return outcome
        except UnavailableError as error:
            return Failure(error=str(error), error_kind="storage")
        except DataError as error:
            return _failures.explain(error, self._claim.spec)

    def _assignment(self, staged: Path) -> Assignment:
        spec = self._claim.spec
        if self._claim.gpus and spec["device"] != "auto":
            # The process sees only the GPUs that are locked for it.
            spec = spec | {"device": "cuda"}
        return Assignment(
            spec=spec,
            dataset=staged / "dataset" if self._claim.upload_id else None,
            decisions=self._claim.decisions,
            artifacts=staged / "artifacts",
            checkpoints=staged / "checkpoints",
            checkpoint_seconds=self._settings.checkpoint_seconds,
            report_to=self._settings.report_to.replace(",", " ").split(),
            run_id=f"{self._claim.job_id[:8]}-{self._claim.attempt}",
        )

    def _fetch(self, assignment: Assignment) -> None:
        claim = self._claim
        if claim.attempt > 1:
            self._clean_up(claim.attempt - 1)
        upload, folder = claim.upload_id, assignment.dataset
        if upload and folder and not self._storage.fetch(paths.dataset(upload), folder):
            raise DataError(not_stored(f"The dataset {upload}"))

    def _train(self, assignment: Assignment, environment: dict[str, str]) -> Outcome:
        try:
            with start_training(assignment, environment) as process:
                outcome = self._supervise(process, assignment.checkpoints)
        except OSError as error:
            return Failure(error=f"Cannot run a training process: {error}", error_kind="internal")
        if outcome is None and self._reporter.seconds_used() >= self._time_limit:
            return _failures.out_of_time(self._time_limit)
        return outcome

    def _supervise(self, process: TrainingProcess, checkpoints: Path) -> Outcome:
        asked = None
        while process.exit_code is None:
            if asked is None and self._should_stop():
                process.ask_to_stop()
                asked = time.monotonic()
            if asked is not None and time.monotonic() - asked >= self._seconds_to_stop():
                return None
            for message in process.receive(_TICK_SECONDS):
                if isinstance(message, Ended):
                    return message.outcome
                if isinstance(message, Progressed | Rows | Saved):
                    self._watchdog.progressed()
                if isinstance(message, Saved):
                    self._keeper.keep(
                        message.checkpoint, checkpoints / message.checkpoint.file_name
                    )
                else:
                    self._reporter.add(message)
            self._tick(process)
            self._keeper.watch_database(checkpoints)
        # A service manager stops a worker by signalling all of its processes, in any order.
        if asked is not None or self._stop.wait(0.5):
            return None
        return _failures.explain_exit(process.exit_code, self._claim.spec)

    def _tick(self, process: TrainingProcess | None = None) -> None:
        self._reporter.tick()
        if (watchdog := self._watchdog).is_due():
            was_stalled = watchdog.stall is not None
            watchdog.sample(usage_of(process.pid) if process else None)
            if was_stalled != (watchdog.stall is not None):
                self._reporter.mark(watchdog.stall)

    def _seconds_to_stop(self) -> float:
        """A process that hangs will write no checkpoint, however long it is given."""
        hangs = self._watchdog.stall and self._watchdog.stall.is_idle
        return min(self._settings.stop_seconds, _WAKING_SECONDS if hangs else math.inf)

    def _should_stop(self) -> bool:
        late = self._reporter.seconds_used() >= self._time_limit
        return late or self._reporter.pausing or self._stop.is_set()

    def _with_heartbeats(self, work: Callable[[], object]) -> None:
        """Moving a large file can take longer than a lease."""
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(work)
            while wait([future], _TICK_SECONDS).not_done:
                self._tick()
        future.result()

    def _clean_up(self, attempt: int) -> None:
        """Remove what an attempt that did not succeed has left, but for its checkpoints."""
        job_id = self._claim.job_id
        self._storage.unstage(paths.staging_name(job_id, attempt))
        with suppress(UnavailableError):
            self._storage.remove(paths.artifacts(job_id, attempt))
