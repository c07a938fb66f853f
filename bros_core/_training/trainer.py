"""Runs the recursion to its end, evaluating, reporting and checkpointing on the way."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from statistics import fmean
from typing import ClassVar, Literal

import torch

from bros_core._checkpoint_files import CheckpointInfo
from bros_core._engine import Loss, evaluating
from bros_core._recursion import (
    SINGLE_PROCESS,
    FixedModel,
    GlobalStream,
    Problem,
    ProcessGroup,
    Recursion,
    fixed_model_steps,
    stream_seed,
)
from bros_core._result import Progress
from bros_core._spec import Options
from bros_core._training import convergence
from bros_core._training.checkpoints import Checkpoints, StoppedError
from bros_core._training.memory import PeakMemory

logger = logging.getLogger(__name__)

_REPORT_SECONDS = 0.5

Metrics = dict[str, float]


def finite(metrics: Mapping[str, float]) -> Metrics:
    """JSON and the databases cannot hold NaN, and one bad figure must not block the rest."""
    return {name: float(value) for name, value in metrics.items() if math.isfinite(value)}


@dataclass
class _Phase:
    """The training of one model, or a stretch of other work."""

    number: int
    state: dict[str, object]
    prefix: str
    measure: Callable[[], Metrics] = dict
    history: list[Metrics] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    """Since the last evaluation."""
    finished: bool = False
    start: float | None = None
    """The validation loss before the first step."""


class _Rounds:
    SAVED: ClassVar = {"done": "done", "warnings": "warnings"}

    def __init__(self) -> None:
        self.done, self.warnings = 0, list[str]()


class Trainer:
    """Trains one model after another, and counts their steps as one run.

    A resumed job makes the same calls again. Each picks up from its own phase's checkpoint, and
    so a phase that had finished takes no step.
    """

    def __init__(
        self,
        memory: PeakMemory,
        total_steps: int,
        on_progress: Callable[[Progress], None] | None,
        checkpoints: Checkpoints | None = None,
        group: ProcessGroup = SINGLE_PROCESS,
        started: float | None = None,
    ) -> None:
        self.device, self.memory = memory.device, memory
        self.step = 0
        self.warnings: list[str] = []
        self.total_steps, self._on_progress = total_steps, on_progress
        self._checkpoints, self.group = checkpoints, group
        self._reported = -math.inf
        self._evaluation_seconds = 0.0
        self._phases = 0
        self._round_began = -1
        self._started = started or time.perf_counter()

    def train(
        self,
        problem: Problem,
        options: Options,
        evaluate: Callable[[], Mapping[str, float]],
        *,
        prefix: str = "",
        stepsize: str | None = "stepsizes.lower",
        should_stop: Callable[[int, Metrics], bool] = lambda step, metrics: False,
        then: Callable[[Recursion], None] = lambda recursion: None,
    ) -> list[Metrics]:
        """Returns each evaluation's metrics. `prefix` goes before their names in reports.

        `stepsize` is the field to lower if the model gets worse. With None, that is not checked.
        `then` is given the recursion as it ended, for a task that needs Z.
        """
        recursion = Recursion(problem, options, self.group)
        state = {"model": problem.model, "x": problem.upper, "recursion": recursion}
        phase = self._begin(state | {"task": problem.state}, prefix)

        def measure() -> Metrics:
            stream = GlobalStream(stream_seed(options.seed, "validation", 1), self.device)
            with torch.no_grad(), evaluating(problem.model), stream.active():
                metrics = {**evaluate(), **recursion.metrics()}
            return finite(metrics | ({"train_loss": fmean(phase.losses)} if phase.losses else {}))

        phase.measure = measure

        def review() -> None:
            if self._evaluation_seconds > _REPORT_SECONDS:
                self._report({}, "evaluating")
            began = time.monotonic()
            phase.history.append(metrics := phase.measure())
            self._evaluation_seconds = time.monotonic() - began
            phase.losses = []
            if not recursion.steps_taken:
                self.warn(*recursion.warnings())
            self._report({prefix + name: value for name, value in metrics.items()})
            stop = self.group.broadcast(should_stop(recursion.steps_taken, metrics), self.device)
            phase.finished = stop or recursion.steps_taken == options.steps

        starts = convergence.largest_entries(problem.upper)
        if self._checkpoints and self._checkpoints.has(phase.number, self._round_began):
            self._resume(phase, self._checkpoints)
            recursion.resume()
        elif self.step == 0:
            review()
            phase.start = phase.history[0].get("validation_loss")
        elif stepsize:
            phase.start = measure().get("validation_loss")
        while not phase.finished:
            phase.losses.append(recursion.step())
            self.step += 1
            if len(phase.losses) == options.eval_every or recursion.steps_taken == options.steps:
                review()
            elif time.monotonic() - self._reported > _REPORT_SECONDS:
                self._report({})
            self._checkpoint(phase)
        self.warn(*recursion.warnings())
        if recursion.steps_at_bound > recursion.steps_taken / 2:
            self.warn(
                f"Z was held at auxiliary_bound in {recursion.steps_at_bound} of "
                f"{recursion.steps_taken} steps, so the hypergradient is biased. Lower "
                "stepsizes.auxiliary, or raise damping or auxiliary_bound."
            )
        if stepsize:
            model = f"the {prefix.replace('_', ' ')}model"
            bars = phase.start, problem.uniform_loss
            self.warn(*convergence.loss_warnings(phase.history, *bars, model, stepsize))
            self.warn(*convergence.runaway_warnings(problem, starts, recursion.upper.average))
        # It refers to the phase, and that cycle would keep the model in memory.
        phase.measure = dict
        then(recursion)
        return phase.history

    def find_auxiliary(
        self,
        problem: Problem,
        options: Options,
        validation: Callable[[], Iterable[Loss]],
        *,
        in_bf16: bool = False,
    ) -> FixedModel:
        """Z at the model as it is. It takes `fixed_model_steps`."""
        found = FixedModel(problem, options, validation, self.group, in_bf16=in_bf16)

        def reach(step: int) -> None:
            found.step()
            while found.position <= step:
                self._report({})
                found.step()

        self.work(fixed_model_steps(options), reach, {"z": found, "task": problem.state})
        self.warn(*found.warnings())
        return found

    def work(self, steps: int, do: Callable[[int], None], state: dict[str, object]) -> None:
        """Steps that train nothing. `do` takes each one's number, and keeps its work in `state`."""
        phase, first = self._begin(state, "work_"), self.step
        if self._checkpoints and self._checkpoints.has(phase.number, self._round_began):
            self._resume(phase, self._checkpoints)
        while not phase.finished:
            do(self.step - first)
            self.step += 1
            phase.finished = self.step == first + steps
            self._report({})
            self._checkpoint(phase)

    def rounds(self, count: int, do: Callable[[int], Metrics], state: dict[str, object]) -> None:
        """Each takes phases of its own, and one more step. Only `state` outlives a round.

        They all use the same phases' numbers, so a round's checkpoints replace the last one's.
        """
        self._phases += 1
        own, first, counter = self._phases - 1, self._phases, _Rounds()
        phase = _Phase(own, state | {"rounds": counter}, "work_")
        if self._checkpoints and self._checkpoints.has(own):
            self._resume(phase, self._checkpoints)
            self.warnings += [each for each in counter.warnings if each not in self.warnings]
        while counter.done < count:
            self._phases, self._round_began = first, self.step
            metrics = do(counter.done)
            self.step, counter.done = self.step + 1, counter.done + 1
            counter.warnings, phase.finished = list(self.warnings), True
            self._report(finite(metrics))
            self._checkpoint(phase)

    def advance(self, steps: int) -> None:
        """Count steps of work that no checkpoint holds, and that a resumed job does again."""
        self.step += steps
        if time.monotonic() - self._reported > _REPORT_SECONDS:
            self._report({})

    def _begin(self, state: Mapping[str, object], prefix: str) -> _Phase:
        self._phases += 1
        return _Phase(self._phases - 1, dict(state), prefix)

    def seconds(self) -> float:
        """Since `started`. After a resume, the time to the checkpoint plus the time since."""
        return time.perf_counter() - self._started

    def warn(self, *messages: str) -> None:
        for message in (each for each in messages if each not in self.warnings):
            if self.group.rank == 0:
                logger.warning("%s", message)
            self.warnings.append(message)

    def _checkpoint(self, phase: _Phase) -> None:
        if not (checkpoints := self._checkpoints) or self.group.rank:
            return
        stopping = checkpoints.stopping
        if not (stopping or phase.finished or checkpoints.is_due()):
            return
        self.group.check()
        metrics: Metrics = {}
        if not phase.prefix and not phase.losses:
            metrics = phase.history[-1]
        elif not phase.prefix and not stopping:
            metrics = phase.measure()
        loss = metrics.get("validation_loss")
        notes = {
            "step": self.step,
            "history": phase.history,
            "losses": phase.losses,
            "finished": phase.finished,
            "start": phase.start,
            "peak_memory": [self.memory.source, self.memory.read()],
            "seconds": self.seconds(),
        }
        info = CheckpointInfo(phase=phase.number, step=self.step, validation_loss=loss)
        checkpoints.save(info, phase.state, notes)
        if stopping:
            raise StoppedError

    def _resume(self, phase: _Phase, checkpoints: Checkpoints) -> None:
        notes = checkpoints.load(phase.number, phase.state, self.device)
        phase.history, phase.losses = notes["history"], notes["losses"]
        phase.finished, self.step = notes["finished"], notes["step"]
        # The first releases did not keep it.
        phase.start = notes.get("start")
        self.memory.carry_over(*notes["peak_memory"])
        self._started = time.perf_counter() - notes["seconds"]
        if not checkpoints.has(phase.number + 1):
            logger.info("Resumed from the checkpoint of step %d.", self.step)
            self._report({})

    def _report(
        self, metrics: Metrics, phase: Literal["training", "evaluating"] = "training"
    ) -> None:
        self._reported = time.monotonic()
        if self._on_progress:
            self._on_progress(
                Progress(
                    step=self.step,
                    total_steps=self.total_steps,
                    metrics=metrics,
                    phase=phase,
                    peak_memory_bytes=self.memory.read(),
                )
            )
