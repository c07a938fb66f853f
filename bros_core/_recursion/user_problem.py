"""Turns a user's own model, losses and batches into a problem."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import islice
from typing import Any, Literal

from torch import Tensor, nn

from bros_core._engine import (
    Loss,
    MicroBatch,
    Segment,
    evaluating,
    find_segments,
    is_check_due,
    why_unfaithful,
)
from bros_core._errors import BrosError
from bros_core._recursion.problem import Problem
from bros_core._recursion.streams import GlobalStream, stream_seed
from bros_core._spec import Job, Options, kept_segments

LossAndBatches = tuple[Callable[[Any], Tensor], Iterable[Any]]
"""A loss, and the batches that it takes."""


class UserLoss:
    """Splits a user's loss into segments, which it finds on the first batch and checks later."""

    def __init__(
        self,
        model: nn.Module,
        name: Literal["train", "validation"],
        loss: Callable[[Any], Tensor],
        options: Options,
    ) -> None:
        self._model, self._name, self._loss, self._options = model, name, loss, options
        self._segments: list[Segment] = []
        self._calls = 0
        self.warnings: list[str] = []

    def __call__(self, *batches: Any) -> Loss:
        """The mean over these batches. Every call must give as many."""
        self._calls += 1
        function = partial(_scalar, self._name, self._loss, len(batches))
        due = is_check_due(self._calls)
        if self._options.recompute and (not self._segments or (due and len(self._segments) > 1)):
            with evaluating(self._model) if self._name == "validation" else nullcontext():
                self._segments = self._checked_segments(function, batches[0])
        self._segments = self._segments or [Segment(function, foreign=True)]
        kept = kept_segments(self._options, len(self._segments))
        return [MicroBatch(batch, self._segments, kept) for batch in batches]

    def drawing(self, batches: Iterable[Any], count: int = 1) -> Callable[[], Loss]:
        """Each call takes the next `count` batches, and starts again when they run out."""
        endless = _repeated(self._name, batches)
        if self._name == "train":
            return lambda: self(*islice(endless, count))
        # The control draws no validation batch, and must still see the same training ones.
        device = next(self._model.parameters()).device
        stream = GlobalStream(stream_seed(self._options.seed, "validation"), device)

        def draw() -> Loss:
            with stream.active():
                drawn = list(islice(endless, count))
            return self(*drawn)

        return draw

    def _checked_segments(self, function: Callable[[Any], Tensor], batch: Any) -> list[Segment]:
        if not self._segments:
            return find_segments(self._model, function, batch, f"{self._name}_loss")
        check = partial(why_unfaithful, self._model, function, self._segments, batch)
        # A GPU's kernels may differ from run to run, so one mismatch is no proof.
        if not (fault := check() and check()):
            return self._segments
        self.warnings.append(
            f"At its batch {self._calls}, the layers of {self._name}_loss could no longer run "
            f"apart: {fault}. Earlier steps may be wrong, and later ones save little memory. "
            "Run it again with recompute=False."
        )
        return []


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
    upper = hyperparameter_list(model, given)
    g = UserLoss(model, "train", train[0], options)
    f = UserLoss(model, "validation", validation[0], options)
    losses = g.drawing(train[1], count), f.drawing(validation[1], count)
    return Problem(model, upper, *losses, warnings=lambda: g.warnings + f.warnings)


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
