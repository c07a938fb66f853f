"""The hypergradient at a user's own model, which is already trained."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass
from itertools import islice
from typing import Any

import torch
from torch import Tensor, nn

from bros_core._catalog import SolveOptions
from bros_core._engine import Loss, evaluating, preserved_buffers, seeded
from bros_core._errors import BrosError
from bros_core._fields import merged
from bros_core._recursion import (
    FixedModel,
    Problem,
    UserLoss,
    fixed_model_steps,
    hyperparameter_list,
    stream_rng,
    stream_seed,
)
from bros_core._result import Progress
from bros_core._spec import check_fixed_model, fixed_model_defaults
from bros_core._training import PeakMemory, Trainer

_SOLVE_STEPS, _MOST_SOLVED = 600, 10**7
_SAMPLED_BATCHES, _MOST_UNSIZED_BATCHES = 64, 10_000


@dataclass(frozen=True)
class Hypergradient:
    """What `hypergradient` found."""

    gradient: Any
    """Of the validation loss after retraining: a tensor or a list, as `hyperparameters` was."""
    warnings: list[str]
    """Whatever may make it wrong or rough."""
    metrics: dict[str, float]
    """Z's norm, and the number and size of its steps."""


def hypergradient(
    model: nn.Module,
    hyperparameters: Tensor | Iterable[Tensor],
    *,
    train_loss: Callable[[Any], Tensor],
    validation_loss: Callable[[Any], Tensor],
    train_batches: Iterable[Any],
    validation_batches: Iterable[Any],
    on_progress: Callable[[Progress], None] | None = None,
    **options: Any,
) -> Hypergradient:
    """Foresee how the validation loss would change with the hyperparameters, after retraining.

    Args:
        model: Y, already trained. It runs in evaluation mode, and does not change.
        hyperparameters: x, as leaf tensors that require gradients. They do not change.
        train_loss: g, from a batch to a scalar.
        validation_loss: f, likewise.
        train_batches: A list or a `DataLoader` is scored whole, and an endless iterator is sampled.
        validation_batches: Likewise.
        on_progress: As in `run`.
        **options: As in `solve`. `steps` counts Z's steps, and 1 gives the scaled gradient.
    """
    upper = hyperparameter_list(model, hyperparameters)
    solves = sum(parameter.numel() for parameter in model.parameters()) <= _MOST_SOLVED
    defaults = fixed_model_defaults(options) | {
        "steps": _SOLVE_STEPS if solves else 1,
        "weight_decay": 0,
    }
    check_fixed_model(settings := SolveOptions.model_validate(merged(defaults, options)))
    train = _Batches("train", train_batches, settings.seed)
    validation = _Batches("validation", validation_batches, settings.seed)
    g = UserLoss(model, "train", train_loss, settings)
    f = UserLoss(model, "validation", validation_loss, settings)
    problem = Problem(model, upper, g.drawing(train), f.drawing(validation))
    device = next(model.parameters()).device
    trainer = Trainer(PeakMemory(device), fixed_model_steps(settings), on_progress)
    seed = stream_seed(settings.seed, "train")
    with evaluating(model), preserved_buffers(model), seeded(seed, device):
        found = trainer.find_auxiliary(problem, settings, lambda: map(f, validation.one_pass()))
        gradient = _gradient(found, map(g, train.one_pass()))
    if not solves and "steps" not in options:
        trainer.warn(
            "Z is the scaled gradient, with no solve, because the model is large. That suits a "
            f"short fine-tuning. If the model saw its data many times, pass steps={_SOLVE_STEPS}."
        )
    trainer.warn(*train.warnings, *validation.warnings, *g.warnings, *f.warnings, *found.warnings())
    single = isinstance(hyperparameters, Tensor)
    return Hypergradient(gradient[0] if single else gradient, trainer.warnings, found.metrics())


def _gradient(found: FixedModel, losses: Iterable[Loss]) -> list[Tensor]:
    totals, count = [torch.zeros_like(x) for x in found.direct], 0
    for loss in losses:
        count += 1
        for total, slope in zip(totals, found.slopes(loss), strict=True):
            total.add_(slope)
    gradient = [direct - total / count for direct, total in zip(found.direct, totals, strict=True)]
    if not all(tensor.isfinite().all() for tensor in gradient):
        raise BrosError("The hypergradient is not finite. Check every batch of train_batches")
    return gradient


class _Batches:
    """Iterating it gives a pass for the solve, in a new order if it is a list."""

    def __init__(self, name: str, batches: Iterable[Any], seed: int) -> None:
        self._name, self._batches = name, batches
        self._rng = stream_rng(seed, "train" if name == "train" else "validation")
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[Any]:
        if not isinstance(batches := self._batches, Sequence):
            return iter(batches)
        return map(batches.__getitem__, self._rng.permutation(len(batches)).tolist())

    def one_pass(self) -> Iterator[Any]:
        batches, count = self._batches, 0
        endless = isinstance(batches, Iterator)
        limit = _SAMPLED_BATCHES if endless else _MOST_UNSIZED_BATCHES
        for batch in (
            batches if isinstance(batches, Sized) and not endless else islice(batches, limit)
        ):
            count += 1
            yield batch
        if endless and count < limit:
            raise BrosError(f"{self._name}_batches ran out. Pass a list or a DataLoader")
        if count == limit and (endless or not isinstance(batches, Sized)):
            self.warnings = [
                f"{self._name}_batches has no length, so the gradient is from {limit:,} batches, "
                "and says nothing of other rows. Pass a list or a DataLoader to use them all."
            ]
