"""Runs the recursion to its end, evaluating and reporting on the way."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from statistics import fmean

import torch

from bros_core._engine.replay import evaluating
from bros_core._memory import PeakMemory
from bros_core._recursion.loop import Recursion
from bros_core._recursion.problem import Problem
from bros_core._result import Progress
from bros_core._spec.options import Options

logger = logging.getLogger(__name__)

_REPORT_SECONDS = 0.5

Metrics = dict[str, float]


def finite(metrics: Mapping[str, float]) -> Metrics:
    """JSON and the databases cannot hold NaN, and one bad figure must not block the rest."""
    return {name: float(value) for name, value in metrics.items() if math.isfinite(value)}


class Trainer:
    """Trains one model after another, and counts their steps as one run."""

    def __init__(
        self, memory: PeakMemory, total_steps: int, on_progress: Callable[[Progress], None] | None
    ) -> None:
        self.device, self.memory = memory.device, memory
        self.step = 0
        self.warnings: list[str] = []
        self._total_steps, self._on_progress = total_steps, on_progress
        self._reported = -math.inf

    def train(
        self,
        problem: Problem,
        options: Options,
        evaluate: Callable[[], Mapping[str, float]],
        *,
        prefix: str = "",
        should_stop: Callable[[int, Metrics], bool] = lambda step, metrics: False,
    ) -> list[Metrics]:
        """Returns each evaluation's metrics. `prefix` goes before their names in reports."""
        recursion = Recursion(problem, options)
        history = []
        for losses in self._stretches(recursion, options):
            with torch.no_grad(), evaluating(problem.model):
                metrics = {**evaluate(), **recursion.metrics()}
            history.append(finite(metrics | ({"train_loss": fmean(losses)} if losses else {})))
            self._report({prefix + name: value for name, value in history[-1].items()})
            if should_stop(recursion.steps_taken, history[-1]):
                break
        if recursion.steps_at_bound > recursion.steps_taken / 2:
            self.warn(
                f"Z was held at auxiliary_bound in {recursion.steps_at_bound} of "
                f"{recursion.steps_taken} steps, so the hypergradient is biased. Lower "
                "stepsizes.auxiliary, or raise damping or auxiliary_bound."
            )
        return history

    def warn(self, message: str) -> None:
        logger.warning("%s", message)
        self.warnings.append(message)

    def _stretches(self, recursion: Recursion, options: Options) -> Iterator[list[float]]:
        """Steps up to each evaluation in turn, and yields the losses since the last one."""
        if self.step == 0:
            yield []
        losses = []
        while recursion.steps_taken < options.steps:
            losses.append(recursion.step())
            self.step += 1
            if len(losses) == options.eval_every or recursion.steps_taken == options.steps:
                yield losses
                losses = []
            elif time.monotonic() - self._reported > _REPORT_SECONDS:
                self._report({})

    def _report(self, metrics: Metrics) -> None:
        self._reported = time.monotonic()
        if self._on_progress:
            self._on_progress(
                Progress(
                    step=self.step,
                    total_steps=self._total_steps,
                    metrics=metrics,
                    peak_memory_bytes=self.memory.read(),
                )
            )
