"""Recognises a layer in a call of one of PyTorch's functions."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._engine.projection.layers import LINEAR, TRANSPOSED, Call, Convolution, Embedding


# The parsers repeat PyTorch's signatures, so that they bind a call's arguments as it does.
def _linear(input: Tensor, weight: Tensor, bias: Tensor | None = None) -> Call | None:
    return Call(LINEAR, input, weight, bias) if weight.ndim == 2 else None


def _matmul(input: Tensor, other: Any = None, *_: Any, **more: Any) -> Call | None:
    plain = isinstance(other, Tensor) and other.ndim == 2 and input.layout == torch.strided
    return Call(TRANSPOSED, input, other, None) if plain and not more else None


def _addmm(input: Tensor, *matrices: Tensor, **more: Any) -> Call | None:
    call = _matmul(*matrices, **more) if len(matrices) == 2 else None
    return call._replace(bias=input) if call and input.shape == call.weight.shape[1:] else None


def _conv2d(
    input: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Call | None:
    if groups != 1 or isinstance(padding, str) or input.ndim != 4:
        return None
    return Call(Convolution((stride, padding, dilation)), input, weight, bias)


def _embedding(
    input: Tensor,
    weight: Tensor,
    padding_idx: int | None = None,
    max_norm: float | None = None,
    norm_type: float = 2.0,
    scale_grad_by_freq: bool = False,
    sparse: bool = False,
) -> Call | None:
    if max_norm is not None or scale_grad_by_freq:
        return None
    padding = None if padding_idx is None else padding_idx % len(weight)
    return Call(Embedding(padding, weight.dtype), input, weight, None)


PARSERS: dict[Any, Callable[..., Call | None]] = {
    functional.linear: _linear,
    functional.conv2d: _conv2d,
    functional.embedding: _embedding,
    torch.addmm: _addmm,
    **dict.fromkeys([torch.matmul, torch.mm, Tensor.matmul, Tensor.mm, Tensor.__matmul__], _matmul),
}


def autocast_inputs(inputs: Tensor) -> Tensor:
    """Layers compute in their inputs' type, since autocast does not reach a backward pass."""
    kind = inputs.device.type
    able = inputs.dtype == torch.float32 and torch.amp.autocast_mode.is_autocast_available(kind)
    if able and torch.is_autocast_enabled(kind):
        return inputs.to(torch.get_autocast_dtype(kind))
    return inputs


def is_transpose(func: Any, args: Any) -> bool:
    """Of a matrix."""
    if func in (torch.transpose, Tensor.transpose):
        return len(args) == 3 and (args[1] - args[2]) % 2 == 1
    return func in _TRANSPOSES


_TRANSPOSES = {Tensor.t, torch.t, *(getattr(Tensor, name).__get__ for name in ("T", "mT"))}
