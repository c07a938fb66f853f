"""Runs the recursion on a user's own model and losses."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from torch import Tensor, nn

from bros_core._engine.loss import Chain, Loss, Stage
from bros_core._errors import BrosError
from bros_core._recursion.problem import Problem
from bros_core._recursion.training import Trainer
from bros_core._result import Progress
from bros_core._spec.options import Options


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
    settings = Options.model_validate(options)
    upper = [hyperparameters] if isinstance(hyperparameters, Tensor) else list(hyperparameters)
    if not upper or not all(tensor.is_leaf and tensor.requires_grad for tensor in upper):
        raise BrosError("hyperparameters must be one or more leaf tensors with requires_grad=True")
    first = next(model.parameters(), None)
    if first is None:
        raise BrosError("The model has no parameters")
    history = []

    def record(progress: Progress) -> None:
        if progress.metrics:
            history.append(progress)
        if on_progress:
            on_progress(progress)

    problem = Problem(
        model,
        upper,
        _losses("train", train_loss, train_batches),
        _losses("validation", validation_loss, validation_batches),
    )
    Trainer(first.device, settings.steps, record).train(problem, settings, evaluate or dict)
    return history


def _losses(name: str, loss: Callable[[Any], Tensor], batches: Iterable[Any]) -> Callable[[], Loss]:
    def checked(batch: Any) -> Tensor:
        value = loss(batch)
        if not isinstance(value, Tensor) or value.numel() != 1:
            found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else repr(value)
            raise BrosError(f"{name}_loss must return a scalar tensor, but returned {found}")
        return value.reshape(())

    stream = _repeated(name, batches)
    return lambda: [Chain(next(stream), [Stage(checked)])]


def _repeated(name: str, batches: Iterable[Any]) -> Iterator[Any]:
    # Not itertools.cycle, which would keep every batch and never reshuffle.
    while True:
        empty = True
        for batch in batches:
            empty = False
            yield batch
        if empty:
            raise BrosError(
                f"{name}_batches gave no batch. Pass a list, a DataLoader or an endless iterator"
            )
