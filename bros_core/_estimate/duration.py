"""A job's time: the task runs on shape-only tensors, with each kind of step taken only once."""

from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate
from math import ceil
from typing import Any

import numpy as np
import torch

from bros_core._data import DatasetSummary
from bros_core._engine import Loss, evaluating, is_check_due
from bros_core._estimate.dry_run import made_up
from bros_core._estimate.operations import CountingMode, Stopwatch, seconds_of
from bros_core._recursion import (
    BilevelState,
    FixedModel,
    Problem,
    Recursion,
    curvature_measurements,
    fixed_model_stages,
)
from bros_core._spec import Job, Options
from bros_core._training import Metrics, PeakMemory, Trainer, build_task, without_weights

# Late enough for the curvature to be measured, and a count of uses at which no check is due.
_LATE_STEP, _UNCHECKED_USE = 8, 1001


class _SamplingTrainer(Trainer):
    def __init__(self, watch: Stopwatch) -> None:
        super().__init__(PeakMemory(torch.device("cpu")), 0, None)
        self._repeated = watch.repeated

    def warn(self, *messages: str) -> None:
        """Nothing that is found on made-up data is true of the job."""

    def train(
        self,
        problem: Problem,
        options: Options,
        evaluate: Callable[[], Mapping[str, float]],
        **_: Any,
    ) -> list[Metrics]:
        steps, period = options.steps, options.lower_steps
        endless = options.model_copy(update={"steps": steps + 100 * period})
        recursion, whole = Recursion(problem, endless), ceil(steps / period)
        for block in recursion.auxiliary:
            block.fill_(1e-3)
        checks = _checks(recursion, whole)

        def step(number: int, times: int) -> None:
            recursion.steps_taken = number
            with self._repeated(times):
                recursion.advance(recursion.estimate())

        def measure(times: int) -> Metrics:
            with torch.no_grad(), evaluating(problem.model), self._repeated(times):
                return dict(evaluate())

        # After a step x has no values, and a task may go on to use them.
        history = [measure(1)]
        step(_LATE_STEP * period, first := max(1, checks))
        with self._repeated(curvature_measurements(steps)):
            recursion.finish_step()
        _put_off_checks(recursion)
        step((_LATE_STEP + 1) * period, whole - first)
        if period > 1:
            step(1, steps - whole)
        measure(ceil(steps / options.eval_every))
        return history

    def find_auxiliary(
        self, problem: Problem, options: Options, validation: Callable[[], Iterable[Loss]], **_: Any
    ) -> FixedModel:
        found, stages = FixedModel(problem, options, validation), fixed_model_stages(options)
        _put_off_checks(found)
        for start, count in zip(accumulate(stages, initial=0), stages, strict=False):
            found.position = start
            if count:
                with self._repeated(count):
                    found.step()
        return found


def _checks(state: BilevelState, uses: int) -> int:
    """How many steps also check the finite differences."""
    if not state.differences:
        return 0
    state.differences.begin_dry_run()
    return sum(is_check_due(use, sparse=False) for use in range(1, uses + 1))


def _put_off_checks(state: BilevelState) -> None:
    if state.differences:
        state.differences.uses = _UNCHECKED_USE


def count_operations(spec: Job, summary: DatasetSummary) -> tuple[CountingMode, Any]:
    """Also returns the task. One that cannot run on made-up data has `rehearse` for its `run`."""
    spec, data = made_up(spec, summary, evaluated=True)
    watch = (mode := CountingMode()).between
    with mode, without_weights(), np.errstate(all="ignore"):
        with watch.repeated(0):
            task: Any = build_task(spec, data, torch.device("cpu"))
        if hasattr(task, "rehearse"):
            task.rehearse(_SamplingTrainer(watch), watch.repeated)
        else:
            task.run(_SamplingTrainer(watch))
    return mode, task


def duration(spec: Job, summary: DatasetSummary, threads: int) -> float:
    """Work that needs values is sampled by a task's `rehearse_for_real`."""
    counted, task = count_operations(spec, summary)
    torch.set_num_threads(threads)
    watch = Stopwatch()
    if hasattr(task, "rehearse_for_real"):
        task.rehearse_for_real(_SamplingTrainer(watch), watch.repeated)
        watch.lap()
    return watch.seconds + seconds_of(counted)
