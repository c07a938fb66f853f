"""Intercepts a model's uses of its parameters, so that the model itself is never edited."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from bros_core._engine.projection.attention import open_multi_head_attention
from bros_core._engine.projection.calls import PARSERS, autocast_inputs, is_transpose
from bros_core._engine.projection.layers import LINEAR, TRANSPOSED, Call

# Reads of a tensor's description, and tensors shaped like it, do not use its values.
_DESCRIPTIVE = {
    *(
        getattr(Tensor, name).__get__
        for name in (
            "shape",
            "dtype",
            "device",
            "ndim",
            "is_cuda",
            "requires_grad",
            "layout",
            "is_nested",
            "is_meta",
        )
    ),
    *(Tensor.size, Tensor.dim, Tensor.numel, Tensor.is_floating_point, Tensor.__len__),
    *(Tensor.new_zeros, Tensor.new_ones, torch.zeros_like, torch.ones_like),
}


class Interception(TorchFunctionMode):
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
        self._transposed: dict[int, tuple[Tensor, Tensor]] = {}
        """A weight's transpose, which a layer may yet use, and that weight."""

    def _swap(self, value: Any) -> Any:
        if id(value) in self._transposed:
            return self._on_use(self._transposed[id(value)][1]).T
        if id(value) in self._watched:
            return self._on_use(value)
        if type(value) in (list, tuple):
            return type(value)(self._swap(item) for item in value)
        return value

    def _untransposed(self, call: Call | None) -> Call | None:
        if call and id(call.weight) in self._transposed and call.layer in (LINEAR, TRANSPOSED):
            other = LINEAR if call.layer is TRANSPOSED else TRANSPOSED
            return call._replace(layer=other, weight=self._transposed[id(call.weight)][1])
        return call

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in _DESCRIPTIVE:
            return func(*args, **kwargs)
        if func is functional.multi_head_attention_forward:
            with self:
                return open_multi_head_attention(*args, **kwargs)
        if args and id(args[0]) in self._weights and args[0].ndim == 2 and is_transpose(func, args):
            transposed = args[0].T
            self._transposed[id(transposed)] = transposed, args[0]
            return transposed
        if func in PARSERS:
            call = self._untransposed(PARSERS[func](*args, **kwargs))
            if call is not None and id(call.weight) in self._weights:
                inputs = autocast_inputs(self._swap(call.inputs))
                return self._on_layer(call._replace(inputs=inputs, bias=self._swap(call.bias)))
        swapped = {name: self._swap(value) for name, value in kwargs.items()}
        return self._overrides.get(func, func)(*map(self._swap, args), **swapped)
