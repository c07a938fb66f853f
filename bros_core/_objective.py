"""A user's own bilevel problem. A server imports this, so torch is named only in types."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Tensor, nn


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The arguments of `solve`, and what to report."""

    model: nn.Module
    hyperparameters: Tensor | Iterable[Tensor]
    train_loss: Callable[[Any], Tensor]
    validation_loss: Callable[[Any], Tensor]
    train_batches: Iterable[Any]
    validation_batches: Iterable[Any]
    table: Callable[[], Mapping[str, Sequence[str | int | float | None]]]
    """The learned hyperparameters, as named columns of one length."""
    evaluate: Callable[[], Mapping[str, float]] = dict
    final_metrics: Callable[[], Mapping[str, float]] = dict
