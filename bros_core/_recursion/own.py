"""Turns a user's own model, losses and batches into a problem."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import islice
from typing import Any

from torch import Tensor, nn

from bros_core._engine import Chain, Loss, Stage, evaluating, find_stages
from bros_core._errors import BrosError
from bros_core._recursion.problem import Problem
from bros_core._spec import Job, Options, kept_stages

Own = tuple[Callable[[Any], Tensor], Iterable[Any]]
"""A loss, and the batches that it takes."""


def own_problem(
    model: nn.Module,
    given: Tensor | Iterable[Tensor],
    train: Own,
    validation: Own,
    options: Options,
) -> Problem:
    """A user's batch cannot be divided, so several devices each take one, and g is their mean."""
    batches_a_step = options.devices if isinstance(options, Job) else 1
    upper = [given] if isinstance(given, Tensor) else list(given)
    if not upper or not all(tensor.is_leaf and tensor.requires_grad for tensor in upper):
        raise BrosError("hyperparameters must be one or more leaf tensors with requires_grad=True")
    if next(model.parameters(), None) is None:
        raise BrosError("The model has no parameters")

    def chains(name: str, own: Own, mode: AbstractContextManager[None]) -> Iterator[Loss]:
        function, stages = partial(_scalar, name, own[0], batches_a_step), None
        endless = _repeated(name, own[1])
        while drawn := list(islice(endless, batches_a_step)):
            if stages is None and options.recompute:
                with mode:
                    stages = find_stages(model, function, drawn[0], f"{name}_loss")
            stages = stages or [Stage(function)]
            yield [Chain(batch, stages, kept_stages(options, len(stages))) for batch in drawn]

    lower = chains("train", train, nullcontext())
    held_out = chains("validation", validation, evaluating(model))
    return Problem(model, upper, lower.__next__, held_out.__next__)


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
