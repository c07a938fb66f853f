"""Keeps hyperparameters within bounds or on the simplex, by projecting them after each step."""

from collections.abc import Sequence
from math import inf
from typing import Any

import torch
from torch import Tensor

from bros_core._errors import SpecError

Bound = float | Tensor | None
Bounds = tuple[Bound, Bound]

_BISECTIONS = 60


class Constraints:
    def __init__(
        self,
        variables: Sequence[Tensor],
        bounds: Bounds | Sequence[Bounds | None] | None,
        simplex: bool | Sequence[bool],
    ) -> None:
        """Each is given once for all the tensors, or in a list with an entry for each."""
        listed = isinstance(bounds, list | tuple) and any(isinstance(b, Sequence) for b in bounds)
        pairs = _for_each("bounds", bounds, listed, len(variables))
        flags = _for_each("simplex", simplex, not isinstance(simplex, bool), len(variables))
        self._sets = [
            (x, *_limits(x, pair, flag), flag)
            for x, pair, flag in zip(variables, pairs, flags, strict=True)
            if flag or pair is not None
        ]

    def narrowest(self) -> float:
        """The least room that any tensor's entries have. On the simplex that is their mean."""
        rooms = [1 / x.shape[-1] for x, _, _, simplex in self._sets if simplex]
        widths = ((high - low)[high > low] for _, low, high, _ in self._sets)
        return min([inf, *rooms, *(float(width.min()) for width in widths if width.numel())])

    @torch.no_grad()
    def project(self) -> None:
        for x, low, high, simplex in self._sets:
            x.copy_(_onto_simplex(x, low, high) if simplex else x.clamp(low, high))


def _for_each(name: str, given: Any, listed: bool, count: int) -> list[Any]:
    if listed and not (isinstance(given, Sequence) and len(given) == count):
        raise SpecError(name, f"give one for all the hyperparameters, or a list of {count}")
    return list(given) if listed else [given] * count


def _limits(x: Tensor, pair: Any, simplex: bool) -> tuple[Tensor, Tensor]:
    try:
        low, high = (
            torch.zeros_like(x).add_(end if given is None else given).detach()
            for given, end in zip((None, None) if pair is None else pair, (-inf, inf), strict=True)
        )
    except (TypeError, ValueError, RuntimeError):
        reason = f"give (low, high), each None, a number or a tensor that fits {tuple(x.shape)}"
        raise SpecError("bounds", reason) from None
    if not (low <= high).all():
        raise SpecError("bounds", "the lower one must not be above the upper one")
    if not simplex:
        return low, high
    if x.ndim == 0 or x.shape[-1] < 2:
        raise SpecError("simplex", "put the weights that must sum to 1 in one tensor")
    low, high = low.clamp(min=0), high.clamp(max=1)
    if (low > high).any() or (low.sum(-1) > 1 + 1e-6).any() or (high.sum(-1) < 1 - 1e-6).any():
        raise SpecError("bounds", "no weights within them are at least 0 and sum to 1")
    return low, high


def _onto_simplex(x: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """The nearest point is x less one amount, clamped. That amount is found by bisection."""
    least, most = x.amin(-1, keepdim=True) - 1, x.amax(-1, keepdim=True)
    for _ in range(_BISECTIONS):
        middle = (least + most) / 2
        too_little = (x - middle).clamp(low, high).sum(-1, keepdim=True) > 1
        least, most = middle.where(too_little, least), most.where(too_little, middle)
    return (x - most).clamp(low, high)
