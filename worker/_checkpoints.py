"""An attempt's checkpoints: fetched at its start, and stored as they come, in an outage too."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from bros_core.internal import CheckpointInfo, latest
from service.internal import NotFoundError, StoredCheckpoint, UnavailableError, paths
from service.internal.backend import Claim, Storage, Store, not_stored
from worker import _unreported
from worker._messages import CHECKPOINT_WANTED, Logged, Progressed
from worker._reporter import Reporter

_OUTAGE = "The database does not answer. Training goes on, and a checkpoint is written now."


class CheckpointKeeper:
    def __init__(
        self,
        store: Store,
        storage: Storage,
        claim: Claim,
        reporter: Reporter,
        with_heartbeats: Callable[[Callable[[], object]], None],
    ) -> None:
        self._store, self._storage, self._claim = store, storage, claim
        self._reporter, self._with_heartbeats = reporter, with_heartbeats
        self._in_outage = False

    def fetch(self, folder: Path) -> None:
        """Put the checkpoints to go on from in this new folder."""
        claim = self._claim
        folder.mkdir()
        known = list(claim.checkpoints)
        if claim.attempt > 1:
            known += self._take_over(folder.parent)
            self._with_heartbeats(partial(self._remove_unrecorded, claim.attempt - 1))
        if (lost := claim.reached - max((each.step for each in known), default=0)) > 0:
            self._reporter.add(Logged(level="info", text=f"Steps to take again: {lost}."))
        for stored in latest(known).values():
            self._with_heartbeats(partial(self._fetch, stored, folder / stored.file_name))

    def _fetch(self, stored: StoredCheckpoint, file: Path) -> None:
        if not self._storage.fetch(paths.checkpoint(self._claim.job_id, stored), file):
            raise UnavailableError(not_stored(f"The checkpoint of step {stored.step}"))

    def _take_over(self, staged: Path) -> list[StoredCheckpoint]:
        """Report what the last attempt could not. Its files are copied, as it may still run."""
        claim = self._claim
        left = _unreported.find(self._storage, claim.job_id, claim.attempt - 1, staged)
        reached = max((each.step for each in claim.checkpoints), default=0)
        if not left or not (newer := [each for each in left.checkpoints if each.step > reached]):
            return []
        own = [each.model_copy(update={"attempt": claim.attempt}) for each in newer]
        try:
            for theirs, ours in zip(newer, own, strict=True):
                self._with_heartbeats(partial(self._copy, theirs, ours, staged))
        except (OSError, UnavailableError):
            self._remove_unrecorded(claim.attempt)
            return []
        for evaluation in left.evaluations:
            if evaluation.step <= newer[-1].step:
                self._reporter.add(Progressed(progress=evaluation))
        for level, text in left.log:
            self._reporter.add(Logged(level=level, text=text))
        for stored in own:
            self._record(stored)
        self._reporter.flush()
        return own

    def _copy(self, theirs: StoredCheckpoint, ours: StoredCheckpoint, staged: Path) -> None:
        self._fetch(theirs, fetched := staged / "fetched")
        shutil.copyfile(fetched, copy := staged / "copy")
        fetched.unlink()
        self._storage.publish(copy, paths.checkpoint(self._claim.job_id, ours))

    def keep(self, info: CheckpointInfo, file: Path) -> None:
        size, claim = file.stat().st_size, self._claim
        stored = StoredCheckpoint(**info.model_dump(), attempt=claim.attempt, size_bytes=size)
        path = paths.checkpoint(claim.job_id, stored)
        try:
            self._with_heartbeats(partial(self._storage.publish, file, path))
        except UnavailableError as error:
            file.unlink(missing_ok=True)
            text = f"The checkpoint of step {info.step} was not kept. {error}"
            self._reporter.add(Logged(level="warning", text=text))
            return
        self._record(stored)
        if not self._reporter.settle():
            self.leave_unreported()
            return
        # The server collects garbage too, but it may be down while checkpoints pile up.
        with suppress(UnavailableError):
            self._with_heartbeats(partial(self._store.garbage.collect, self._storage.remove))

    def _record(self, stored: StoredCheckpoint) -> None:
        for replaced in self._reporter.add_checkpoint(stored):
            with suppress(UnavailableError):
                self._storage.remove(paths.checkpoint(self._claim.job_id, replaced))

    def watch_database(self, folder: Path | None = None) -> None:
        """Once it is away, ask the training process that writes to this folder for a checkpoint."""
        if not self._reporter.is_cut_off:
            self.end_outage()
        elif not self._in_outage:
            if folder:
                self._reporter.add(Logged(level="warning", text=_OUTAGE))
                with suppress(OSError):
                    (folder / CHECKPOINT_WANTED).touch()
            self.leave_unreported()

    def leave_unreported(self) -> None:
        self._in_outage, claim = True, self._claim
        with suppress(UnavailableError):
            _unreported.leave(
                self._reporter.unreported(), self._storage, claim.job_id, claim.attempt
            )

    def end_outage(self) -> None:
        if self._in_outage:
            self._in_outage = False
            with suppress(UnavailableError):
                self._storage.remove(paths.unreported(self._claim.job_id, self._claim.attempt))

    def give_way(self) -> None:
        """The job is no longer this attempt's. If it waits for another, leave that one the work."""
        if self._reporter.unreported().checkpoints and self._awaits_next_attempt():
            self.leave_unreported()
        else:
            self._remove_unrecorded(self._claim.attempt)

    def _awaits_next_attempt(self) -> bool:
        with suppress(NotFoundError, UnavailableError):
            job = self._store.jobs.get(self._claim.job_id)
            return job.attempt == self._claim.attempt and not job.finished_at
        return False

    def _remove_unrecorded(self, attempt: int) -> None:
        job_id = self._claim.job_id
        with suppress(UnavailableError):
            stored = self._store.outputs.checkpoints(job_id)
            recorded = {paths.checkpoint(job_id, each) for each in stored}
            for name in self._storage.names(folder := paths.checkpoints(job_id)):
                if name.startswith(f"{attempt}-") and f"{folder}/{name}" not in recorded:
                    self._storage.remove(f"{folder}/{name}")
