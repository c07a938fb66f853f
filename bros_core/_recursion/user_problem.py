"""Turns a user's own model, losses and batches into a problem."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import islice
from typing import Any, Literal

from torch import Tensor, nn

from bros_core._engine import Loss, MicroBatch, Segment, evaluating, find_segments
from bros_core._errors import BrosError
from bros_core._recursion.problem import Problem
from bros_core._spec import Job, Options, kept_segments

LossAndBatches = tuple[Callable[[Any], Tensor], Iterable[Any]]
"""A loss, and the batches that it takes."""


class UserLoss:
    """Splits a user's loss into segments, which it finds on the first batch."""

    def __init__(
        self,
        model: nn.Module,
        name: Literal["train", "validation"],
        loss: Callable[[Any], Tensor],
        options: Options,
    ) -> None:
        self._model, self._name, self._loss, self._options = model, name, loss, options
        self._segments: list[Segment] = []

    def __call__(self, *batches: Any) -> Loss:
        """The mean over these batches. Every call must give as many."""
        if not self._segments:
            function = partial(_scalar, self._name, self._loss, len(batches))
            if self._options.recompute:
                with evaluating(self._model) if self._name == "validation" else nullcontext():
                    found = find_segments(self._model, function, batches[0], f"{self._name}_loss")
                    self._segments = found
            self._segments = self._segments or [Segment(function)]
        kept = kept_segments(self._options, len(self._segments))
        return [MicroBatch(batch, self._segments, kept) for batch in batches]

    def drawing(self, batches: Iterable[Any], count: int = 1) -> Callable[[], Loss]:
        """Each call takes the next `count` batches, and starts again when they run out."""
        endless = _repeated(self._name, batches)
        return lambda: self(*islice(endless, count))


def hyperparameter_list(model: nn.Module, given: Tensor | Iterable[Tensor]) -> list[Tensor]:
    upper = [given] if isinstance(given, Tensor) else list(given)
    if not upper or not all(tensor.is_leaf and tensor.requires_grad for tensor in upper):
        raise BrosError("hyperparameters must be one or more leaf tensors with requires_grad=True")
    if next(model.parameters(), None) is None:
        raise BrosError("The model has no parameters")
    return upper


def problem_from_losses(
    model: nn.Module,
    given: Tensor | Iterable[Tensor],
    train: LossAndBatches,
    validation: LossAndBatches,
    options: Options,
) -> Problem:
    """A user's batch cannot be divided, so several devices each take one, and g is their mean."""
    count = options.devices if isinstance(options, Job) else 1
    return Problem(
        model,
        hyperparameter_list(model, given),
        UserLoss(model, "train", train[0], options).drawing(train[1], count),
        UserLoss(model, "validation", validation[0], options).drawing(validation[1], count),
    )


def _scalar(name: str, loss: Callable[[Any], Tensor], count: int, batch: Any) -> Tensor:
    value = loss(batch)
    if not isinstance(value, Tensor) or value.numel() != 1:
        found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else repr(value)
        raise BrosError(f"{name}_loss must return a scalar tensor, but returned {found}")
    return value.reshape(()) / count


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
