"""Notices that two passes chose differently, as when a router sends a token to another expert.

A loss jumps where such a choice changes, so a finite difference across it can be far off.
"""

from collections.abc import Hashable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

# Their results are floats, but they are constant between jumps too.
_STEP_FUNCTIONS = {"sign", "sgn", "round", "floor", "ceil", "trunc", "heaviside"}


class Decisions(TorchFunctionMode):
    """Within it, each integer or Boolean tensor that is computed from floats leaves a checksum."""

    def __init__(self) -> None:
        super().__init__()
        self.checksums: list[Tensor] = []

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        result = func(*args, **kwargs or {})
        if args and isinstance(args[0], Tensor) and args[0].is_floating_point():
            name = getattr(func, "__name__", "").rstrip("_")
            for each in result if isinstance(result, tuple) else (result,):
                if isinstance(each, Tensor) and _is_decision(name, each):
                    self.checksums.append(_checksum(each))
        return result

    def differ_from(self, other: "Decisions") -> bool:
        if not self.checksums or len(self.checksums) != len(other.checksums):
            return len(self.checksums) != len(other.checksums)
        device = self.checksums[0].device
        ours, theirs = ([value.to(device) for value in each.checksums] for each in (self, other))
        return bool((torch.stack(ours) != torch.stack(theirs)).any())


class Comparisons:
    """The decisions of a step's passes, each to be compared with the first on the same examples."""

    def __init__(self) -> None:
        self._passes: dict[Hashable, list[Decisions]] = {}

    def of(self, examples: Hashable) -> Decisions:
        self._passes.setdefault(examples, []).append(decisions := Decisions())
        return decisions

    def differ(self) -> bool:
        return any(e.differ_from(first) for first, *rest in self._passes.values() for e in rest)


def _is_decision(function: str, result: Tensor) -> bool:
    discrete = not (result.is_floating_point() or result.is_complex())
    return (discrete and "empty" not in function) or function in _STEP_FUNCTIONS


def _checksum(values: Tensor) -> Tensor:
    places = torch.arange(1, values.numel() + 1, device=values.device)
    return places.mul_(places).mul_(values.detach().flatten().long()).sum()
