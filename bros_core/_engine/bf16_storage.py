"""Weights that are held in bf16, and that a model takes for float32.

So activations keep their precision, and finite differences stay right. A layer upcasts its weight
for the length of one product, and no graph keeps the copy. `detach` gives the stored values.
"""

from collections.abc import Collection
from typing import Any

import torch
from torch import Size, Tensor, nn

from bros_core._engine.projection.calls import PARSERS, autocast_inputs, is_transpose
from bros_core._engine.projection.layers import Layer
from bros_core._engine.torch_compat import (
    SHALLOW_COPY_CHECK,
    tree_map_only,
    without_subclass_overrides,
)

_AS_STORED = {
    *("__get__", "__set__", "__len__", "__setitem__", "__deepcopy__", "__reduce_ex__", "__repr__"),
    *("detach", "to", "size", "dim", "numel", "is_floating_point", "is_complex", "is_contiguous"),
    *("element_size", "data_ptr", "untyped_storage", SHALLOW_COPY_CHECK),
}
_DTYPE = Tensor.dtype.__get__  # type: ignore[attr-defined]


class Bf16Parameter(nn.Parameter):
    @classmethod
    def __torch_function__(
        cls, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        kwargs, name = kwargs or {}, getattr(func, "__name__", "")
        if func == _DTYPE:
            return torch.float32
        call = PARSERS[func](*args, **kwargs) if func in PARSERS else None
        with without_subclass_overrides():
            if call and type(call.weight) is cls and type(call.inputs) is not cls:
                inputs, weight = autocast_inputs(call.inputs), call.weight.detach()
                if not torch.is_grad_enabled():
                    return call.layer.apply(inputs, weight, call.bias)
                if not call.weight.requires_grad:
                    return _Frozen.apply(inputs, call.bias, call.layer, weight)  # type: ignore[no-untyped-call]
            in_place = name.endswith("_") and not name.endswith("__")
            if not (in_place or name in _AS_STORED) or is_transpose(func, args):
                args, kwargs = tree_map_only(cls, Tensor.float, (args, kwargs))
            return func(*args, **kwargs)


class _Frozen(torch.autograd.Function):
    """A layer whose weight does not train. It and `_FrozenBackward` are each other's derivative."""

    @staticmethod
    def forward(
        ctx: Any, inputs: Tensor, bias: Tensor | None, layer: Layer, weight: Tensor
    ) -> Tensor:
        ctx.layer, ctx.weight, ctx.shape = layer, weight, inputs.shape
        return layer.apply(inputs, weight, bias).detach()

    @staticmethod
    def backward(ctx: Any, delta: Tensor) -> Any:
        for_inputs, for_bias = ctx.needs_input_grad[:2]
        arguments = delta, ctx.layer, ctx.weight, ctx.shape
        grad = _FrozenBackward.apply(*arguments) if for_inputs else None  # type: ignore[no-untyped-call]
        return grad, ctx.layer.bias_gradient(delta) if for_bias else None, None, None


class _FrozenBackward(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, delta: Tensor, layer: Layer, weight: Tensor, shape: Size) -> Tensor:
        ctx.layer, ctx.weight = layer, weight
        return layer.input_gradient(delta, weight, shape)

    @staticmethod
    def backward(ctx: Any, tangent: Tensor) -> Any:
        return _Frozen.apply(tangent, None, ctx.layer, ctx.weight), None, None, None  # type: ignore[no-untyped-call]


def store_in_bf16(model: nn.Module, *, loaded_in_bf16: bool = False) -> None:
    """Hold its float32 matrices in bf16, converting one at a time.

    With `loaded_in_bf16` it is in bf16 only to save room, and is to compute in float32 too.
    """
    kinds = {torch.float32, *[torch.bfloat16] * loaded_in_bf16}
    for tensor in (*model.parameters(), *model.buffers()):
        if tensor.dtype not in kinds:
            continue
        if type(tensor) is nn.Parameter and tensor.ndim > 1:
            tensor.data = tensor.data.bfloat16()
            tensor.__class__ = Bf16Parameter
        elif tensor.dtype == torch.bfloat16:
            tensor.data = tensor.data.float()


def store_in_float32(parameters: Collection[Tensor]) -> None:
    """Make them ordinary float32 parameters again."""
    for parameter in parameters:
        if type(parameter) is Bf16Parameter:
            parameter.__class__ = nn.Parameter  # type: ignore[assignment]
            parameter.data = parameter.data.float()
