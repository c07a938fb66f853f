"""Runs the recursion on a user's own model and losses."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from torch import Tensor, nn

from bros_core._catalog import SolveOptions
from bros_core._engine import widen
from bros_core._errors import SpecError
from bros_core._recursion import own_problem
from bros_core._result import Progress
from bros_core._spec import SOLVERS, tasks_of
from bros_core._training import PeakMemory, Trainer


def solve(
    model: nn.Module,
    hyperparameters: Tensor | Iterable[Tensor],
    *,
    train_loss: Callable[[Any], Tensor],
    validation_loss: Callable[[Any], Tensor],
    train_batches: Iterable[Any],
    validation_batches: Iterable[Any],
    evaluate: Callable[[], Mapping[str, float]] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> list[Progress]:
    """Tune `hyperparameters` (x) so that `model` (Y), trained on `train_loss` (g), does well on
    `validation_loss` (f). Both the model and the hyperparameters are updated in place.

    Each loss takes a batch and returns a scalar, and may be called more than once on a batch.
    The batches are iterated again whenever they run out. `options` are the fields of a job
    spec that concern the recursion, such as `solver`, `rank_ratio`, `stepsizes` and `steps`.

    Returns the progress at each evaluation, with the metrics that `evaluate` gave.
    """
    settings = SolveOptions.model_validate(options)
    if (solver := SOLVERS[settings.solver]).only_for:
        reason = f"{solver.name} needs the {solver.only_for} of a {tasks_of(solver)} job"
        raise SpecError("solver", f"{reason}. Use `run`")
    train, validation = (train_loss, train_batches), (validation_loss, validation_batches)
    problem = own_problem(model, hyperparameters, train, validation, settings)
    history = []

    def record(progress: Progress) -> None:
        if progress.metrics:
            history.append(progress)
        if on_progress:
            on_progress(progress)

    memory = PeakMemory(next(model.parameters()).device)
    try:
        Trainer(memory, settings.steps, record).train(problem, settings, evaluate or dict)
    finally:
        widen(list(model.parameters()))
    return history
