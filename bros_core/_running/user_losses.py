"""Runs the recursion on a user's own model and losses."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from math import inf, prod
from statistics import fmean
from typing import Any

import torch
from torch import Tensor, nn

from bros_core._catalog import SolveOptions
from bros_core._engine import preserved_buffers, store_in_float32
from bros_core._errors import SpecError
from bros_core._fields import merged
from bros_core._recursion import (
    Bounds,
    Constraints,
    GlobalStream,
    hyperparameter_list,
    problem_from_losses,
)
from bros_core._result import Progress
from bros_core._spec import ADAPTIVE, SOLVERS, Options, tasks_of, tunes_plain_rule
from bros_core._training import PeakMemory, Trainer

_EVALUATED_BATCHES = 8
# Under an adaptive optimizer, β is one over the widest layer's inputs, up to this.
_LARGEST_STEPSIZE = 0.01
# The schema's α suits a weight for each row, which few batches touch. Every batch moves these.
_FEW_ENTRIES, _DENSE_STEPSIZE = 64, 0.02
# A normalised step moves an entry by about α. In a narrow set, by α times this share of the set.
_SHARE_OF_ROOM = 0.1


def solve(
    model: nn.Module,
    hyperparameters: Tensor | Iterable[Tensor],
    *,
    train_loss: Callable[[Any], Tensor],
    validation_loss: Callable[[Any], Tensor],
    train_batches: Iterable[Any],
    validation_batches: Iterable[Any],
    bounds: Bounds | Sequence[Bounds | None] | None = None,
    simplex: bool | Sequence[bool] = False,
    evaluate: Callable[[], Mapping[str, float]] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> list[Progress]:
    """Train a model while tuning its hyperparameters, and return each evaluation's progress.

    Args:
        model: Y, which is updated in place.
        hyperparameters: x, as leaf tensors that require gradients. Also updated in place.
        train_loss: g, from a batch to a scalar.
        validation_loss: f, likewise.
        train_batches: Iterated again whenever they run out.
        validation_batches: Likewise.
        bounds: `(low, high)` for x, each a number, a tensor or None. Or a list, for each tensor.
        simplex: Keep x at least 0, with a sum of 1 along its last axis. Or a list, likewise.
        evaluate: Returns metrics to record. Unless it gives a `validation_loss`, that is the mean
            over the first 8 validation batches.
        on_progress: As in `run`.
        **options: The spec's training fields, such as `solver`, `stepsizes` and `steps`.
    """
    upper = hyperparameter_list(model, hyperparameters)
    constraints = Constraints(upper, bounds, simplex)
    free_entries = sum(x.numel() for x in upper) if constraints.narrowest() == inf else inf
    settings = _settings(options, model, free_entries)
    if (solver := SOLVERS[settings.solver]).only_for:
        reason = f"{solver.name} needs the {solver.only_for} of a {tasks_of(solver)} job"
        raise SpecError("solver", f"{reason}. Use `run`")
    device = next(model.parameters()).device
    held_out = _PeekedBatches(validation_batches, settings.seed, device)
    train, validation = (train_loss, train_batches), (validation_loss, held_out)
    problem = problem_from_losses(model, upper, train, validation, settings)
    constraints.project()
    lr_scale = min(1, _SHARE_OF_ROOM * constraints.narrowest())
    problem = problem._replace(project=constraints.project, lr_scale=lr_scale)
    history = []

    def measure() -> dict[str, float]:
        metrics = dict(evaluate() if evaluate else {})
        if "validation_loss" not in metrics and held_out.first:
            with preserved_buffers(model):
                metrics["validation_loss"] = fmean(
                    _value(validation_loss, b) for b in held_out.first
                )
        return metrics

    def record(progress: Progress) -> None:
        if progress.metrics:
            history.append(progress)
        if on_progress:
            on_progress(progress)

    try:
        Trainer(PeakMemory(device), settings.steps, record).train(problem, settings, measure)
    finally:
        store_in_float32(list(model.parameters()))
    return history


def _settings(given: Mapping[str, Any], model: nn.Module, free_entries: float) -> Options:
    """Under an adaptive optimizer the plain rule for Z diverges, so it is whitened by default."""
    settings = SolveOptions.model_validate(given)
    if settings.optimizer.lower not in ADAPTIVE:
        return settings
    width = max(prod(weight.shape[1:]) for weight in model.parameters())
    defaults: dict[str, Any] = {"stepsizes": {"lower": min(_LARGEST_STEPSIZE, 1 / width)}}
    solver = SOLVERS[settings.solver]
    sketches = solver.projects and settings.rank_ratio < 1 and settings.recompute
    defaults["optimizer"] = {"in_backward": sketches}
    if solver.whitens and not tunes_plain_rule(given):
        defaults["optimizer"]["auxiliary"] = "whitened"
        if free_entries <= _FEW_ENTRIES:
            defaults["stepsizes"]["upper"] = _DENSE_STEPSIZE
    return SolveOptions.model_validate(merged(defaults, given))


def _value(loss: Callable[[Any], Tensor], batch: Any) -> float:
    try:
        return float(loss(batch))
    except RuntimeError:
        # It takes a derivative of its own, as a gradient penalty does.
        with torch.enable_grad():
            return float(loss(batch).detach())


class _PeekedBatches:
    """Keeps the `first` few batches, and hides none of them from whoever iterates it."""

    def __init__(self, batches: Iterable[Any], seed: int, device: torch.device) -> None:
        self._batches = batches
        # A loader that shuffles would move the caller's generator.
        with GlobalStream(seed, device).active():
            self.first = list(islice(batches, _EVALUATED_BATCHES))
        self._taken = self.first if isinstance(batches, Iterator) else []

    def __iter__(self) -> Iterator[Any]:
        taken, self._taken = self._taken, []
        yield from taken
        # `yield from` would close the user's generator when this one is dropped.
        for batch in self._batches:  # noqa: UP028
            yield batch
