"""Moves running sweeps on. All that it knows is in the database, so any server may do it."""

import logging
from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING

from bros_core import JobSpec, SpecError
from service._errors import LimitError, NotFoundError, UnavailableError
from service._records import ENDED, Footprint, Job, Parameters, State, StoredTrial
from service._store import Store
from service._sweeps.spec import SweepSpec

if TYPE_CHECKING:
    from service._sweeps.search import Search

logger = logging.getLogger(__name__)

_CURVE_POINTS = 200


class SweepScheduler:
    def __init__(
        self,
        store: Store,
        admit: Callable[[JobSpec], Footprint | None],
        on_queued: Callable[[], None],
        is_too_large: Callable[[str], bool] = lambda job_id: False,
    ) -> None:
        self._store, self._admit, self._on_queued = store, admit, on_queued
        self._is_too_large = is_too_large
        self._reviewed: dict[str, dict[int, int]] = {}
        """By sweep and trial, the last point of the curve that has been judged."""

    def advance_all(self) -> None:
        running = self._store.sweeps.running()
        self._reviewed = {sweep_id: self._reviewed.get(sweep_id, {}) for sweep_id in running}
        for sweep_id, document in running.items():
            try:
                self._advance(sweep_id, SweepSpec.model_validate(document))
            except LimitError:
                continue  # The queue is full for now.
            except UnavailableError:
                raise
            except Exception as error:
                # It would recur every second, and hold up the other sweeps.
                logger.exception("Sweep %s failed.", sweep_id)
                self._store.sweeps.end(sweep_id, "failed", f"{type(error).__name__}: {error}")

    def _advance(self, sweep_id: str, spec: SweepSpec) -> None:
        sweeps = self._store.sweeps
        trials = sweeps.trials(sweep_id)
        for trial in trials:
            if trial.state == "running" and (ended := self._review(sweep_id, spec, trial, trials)):
                sweeps.end_trial(sweep_id, ended)
        room = spec.parallel or max(1, sum(each.slots for each in self._store.workers.alive()))
        while True:
            trials = sweeps.trials(sweep_id)
            live = [trial.job_id or "" for trial in trials if trial.state == "running"]
            # One that fits no worker takes no slot, so it must not hold up the rest.
            busy = sum(not self._is_too_large(job_id) for job_id in live)
            if len(trials) >= spec.planned() and not live:
                sweeps.end(sweep_id, "finished")
            if len(trials) >= spec.planned() or busy >= room:
                return
            if not self._start(sweep_id, spec, len(trials), _next_parameters(spec, trials)):
                return

    def _start(self, sweep_id: str, spec: SweepSpec, number: int, parameters: Parameters) -> bool:
        trial = StoredTrial(number=number, parameters=parameters, state="running")
        try:
            footprint = self._admit(job := spec.trial_spec(parameters))
        except SpecError as error:
            failed = trial.model_copy(update={"state": "failed", "error": str(error)})
            return self._store.sweeps.add_trial(sweep_id, failed, None)
        added = self._store.sweeps.add_trial(
            sweep_id, trial, job.model_dump(mode="json"), footprint
        )
        self._on_queued()
        return added

    def _review(
        self, sweep_id: str, spec: SweepSpec, trial: StoredTrial, trials: list[StoredTrial]
    ) -> StoredTrial | None:
        """The trial as it has ended, if it has or should."""
        prunes = spec.search == "optuna" and spec.prune
        try:
            job = self._store.jobs.get(trial.job_id or "")
            if job.state in ENDED:
                return self._ended(trial, job, self._curve(job) if prunes else {})
        except NotFoundError:
            return trial.model_copy(update={"state": "cancelled", "error": "Its job was deleted."})
        if not prunes or job.state != State.RUNNING:
            return None
        curve, reviewed = self._curve(job), self._reviewed[sweep_id]
        if (last := max(curve, default=0)) in (0, 100, reviewed.get(trial.number)):
            return None
        reviewed[trial.number] = last
        if not _search(spec, trials).is_poor(curve):
            return None
        stopped = {"state": "pruned", "curve": curve, "validation_loss": curve[last]}
        return trial.model_copy(update=stopped)

    def _ended(self, trial: StoredTrial, job: Job, curve: dict[int, float]) -> StoredTrial:
        fields = {"state": job.state.value, "error": job.error, "curve": curve}
        if job.state != State.SUCCEEDED:
            return trial.model_copy(update=fields)
        result = self._store.jobs.result(job.id)
        if (loss := result.metrics.get("validation_loss")) is None:
            fields |= {"state": "failed", "error": "The job gave no validation_loss to rank."}
        costs = result.model_dump(include={"peak_memory_bytes", "seconds"})
        return trial.model_copy(update=fields | costs | {"validation_loss": loss})

    def _curve(self, job: Job) -> dict[int, float]:
        """The validation loss, by percentage of the job's steps."""
        points = self._store.outputs.history(job.id, _CURVE_POINTS).items
        return {
            min(100, 100 * point.step // job.spec["steps"]): point.metrics["validation_loss"]
            for point in points
            if "validation_loss" in point.metrics
        }


def _next_parameters(spec: SweepSpec, trials: list[StoredTrial]) -> Parameters:
    if spec.search == "grid":
        return next(islice(spec.combinations(), len(trials), None))
    return _search(spec, trials).suggest()


def _search(spec: SweepSpec, trials: list[StoredTrial]) -> "Search":
    # Optuna takes a while to import, and most servers never need it.
    from service._sweeps.search import Search

    return Search(spec, trials)
