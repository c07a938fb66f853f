"""Activation checkpointing of one operation, through two derivatives and a few rows at a time.

A double backward keeps many temporaries of attention's scores, and of an activation's inputs.
That is most of its memory where a batch cannot be divided, or its sequences are long.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from bros_core._engine.fused.backward_mode import BackwardMode
from bros_core._engine.vjp import vjp

# Of the operation's largest temporary. Below it, recomputing would save little.
LARGE_OPERATION, _VALUES_AT_ONCE = 2**20, 2**18


def recomputed(
    mode: BackwardMode, function: Callable[..., Tensor], values: int, *inputs: Tensor
) -> Tensor:
    """`function` treats each index of its inputs' first axis apart, with `values` in all."""
    if values <= LARGE_OPERATION:
        return function(*inputs)
    rows, kind = max(1, len(inputs[0]) * _VALUES_AT_ONCE // values), inputs[0].device.type
    if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
        function = torch.autocast(kind, torch.get_autocast_dtype(kind))(function)
    output: Tensor = _Forward.apply(mode, function, rows, *inputs)  # type: ignore[no-untyped-call]
    return output


def elementwise(
    mode: BackwardMode, function: Callable[..., Tensor], inputs: Tensor, **options: Any
) -> Tensor:
    if options.get("inplace") or inputs.numel() <= LARGE_OPERATION:
        return function(inputs, **options)
    flat = recomputed(mode, partial(function, **options), inputs.numel(), inputs.flatten())
    return flat.view(inputs.shape)


def _by_rows(
    function: Callable[..., Sequence[Tensor | None]], rows: int, inputs: Sequence[Tensor]
) -> list[Tensor | None]:
    outputs: list[Tensor | None] = []
    for start in range(0, count := len(inputs[0]), rows):
        found = function(*(each[start : start + rows].detach() for each in inputs))
        outputs = outputs or [f if f is None else f.new_empty(count, *f.shape[1:]) for f in found]
        for output, piece in zip(outputs, found, strict=True):
            if output is not None and piece is not None:
                output[start : start + rows] = piece.detach()
    return outputs


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, mode: BackwardMode, function: Any, rows: int, *inputs: Tensor) -> Any:
        ctx.save_for_backward(*inputs)
        ctx.settings = mode, function, rows
        return _by_rows(lambda *own: [function(*own)], rows, inputs)[0]

    @staticmethod
    def backward(ctx: Any, delta: Tensor) -> Any:
        return None, None, None, *_Adjoint.apply(*ctx.settings, delta, *ctx.saved_tensors)  # type: ignore[no-untyped-call]


class _Adjoint(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, mode: BackwardMode, function: Any, rows: int, delta: Tensor, *inputs: Tensor
    ) -> Any:
        ctx.save_for_backward(delta, *inputs)
        ctx.settings = mode, function, rows
        if mode.tangents_only:
            return tuple(each.new_zeros(()).expand_as(each) for each in inputs)

        @torch.enable_grad()
        def gradients(delta: Tensor, *own: Tensor) -> Sequence[Tensor | None]:
            return vjp([(function(*map(Tensor.requires_grad_, own)), delta)], [*own])

        return tuple(_by_rows(gradients, rows, (delta, *inputs)))

    @staticmethod
    def backward(ctx: Any, *tangents: Tensor) -> Any:
        (mode, function, rows), saved = ctx.settings, ctx.saved_tensors

        @torch.enable_grad()
        def second(*given: Tensor) -> Sequence[Tensor | None]:
            delta, *own = map(Tensor.requires_grad_, given[: len(saved)])
            slopes = vjp([(function(*own), delta)], [*own], create_graph=True)
            wanted = [delta, *(None if mode.tangents_only else each for each in own)]
            return vjp(list(zip(slopes, given[len(saved) :], strict=True)), wanted)

        return None, None, None, *_by_rows(second, rows, (*saved, *tangents))
