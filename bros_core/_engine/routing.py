"""Redirects a model's uses of its parameters, so that the model itself is never edited."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from bros_core._engine.layers import PARSERS, Call

# Reads of a tensor's description, and tensors made in its likeness, do not use its values.
_DESCRIPTIVE = {
    *(
        getattr(Tensor, name).__get__
        for name in ("shape", "dtype", "device", "ndim", "is_cuda", "requires_grad", "layout")
    ),
    *(Tensor.size, Tensor.dim, Tensor.numel, Tensor.is_floating_point, Tensor.__len__),
    *(Tensor.new_zeros, Tensor.new_ones, torch.zeros_like, torch.ones_like),
}


class Routing(TorchFunctionMode):
    """Within this context, tensors are recognised by `id`.

    A layer whose weight is in `weights` goes to `on_layer`. A `watched` tensor that is used
    in any other way is first swapped by `on_use`. `overrides` replaces whole functions.
    """

    def __init__(
        self,
        weights: Collection[int],
        on_layer: Callable[[Call], Tensor],
        watched: Collection[int],
        on_use: Callable[[Tensor], Tensor],
        overrides: Mapping[Any, Callable[..., Tensor]],
    ) -> None:
        super().__init__()
        self._weights, self._on_layer = weights, on_layer
        self._watched, self._on_use = watched, on_use
        self._overrides = overrides

    def _swap(self, value: Any) -> Any:
        if id(value) in self._watched:
            return self._on_use(value)
        if type(value) in (list, tuple):
            return type(value)(self._swap(item) for item in value)
        return value

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in _DESCRIPTIVE:
            return func(*args, **kwargs)
        if func in PARSERS:
            call = PARSERS[func](*args, **kwargs)
            if call is not None and id(call.weight) in self._weights:
                inputs = _autocast(self._swap(call.inputs))
                return self._on_layer(call._replace(inputs=inputs, bias=self._swap(call.bias)))
        swapped = {name: self._swap(value) for name, value in kwargs.items()}
        return self._overrides.get(func, func)(*map(self._swap, args), **swapped)


def _autocast(inputs: Tensor) -> Tensor:
    """Layers compute in their inputs' type, since autocast does not reach a backward pass."""
    kind = inputs.device.type
    if inputs.dtype == torch.float32 and torch.is_autocast_enabled(kind):
        return inputs.to(torch.get_autocast_dtype(kind))
    return inputs
