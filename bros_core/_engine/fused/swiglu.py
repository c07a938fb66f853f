"""SwiGLU: s(gate)·value, where s(g) = g·σ(g)."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import handle_torch_function, has_torch_function_unary

from bros_core._engine.fused.backward_mode import BackwardMode


def swiglu(packed: Tensor) -> Tensor:
    """The last axis holds the gates, and then the values."""
    if has_torch_function_unary(packed):
        return handle_torch_function(swiglu, (packed,), packed)
    gate, value = packed.chunk(2, -1)
    return functional.silu(gate) * value


class Swiglu(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, mode: BackwardMode, packed: Tensor) -> Tensor:
        ctx.save_for_backward(packed)
        ctx.mode = mode
        gate, value = packed.chunk(2, -1)
        return functional.silu(gate).mul_(value)

    @staticmethod
    def backward(ctx: Any, delta: Tensor) -> Any:
        return None, _Adjoint.apply(ctx.mode, delta, *ctx.saved_tensors)  # type: ignore[no-untyped-call]


class _Adjoint(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, mode: BackwardMode, delta: Tensor, packed: Tensor) -> Tensor:
        ctx.save_for_backward(delta, packed)
        ctx.mode = mode
        if mode.tangents_only:
            return packed.new_zeros(()).expand_as(packed)
        gate, value = packed.chunk(2, -1)
        for_gate, for_value = (grad := torch.empty_like(packed)).chunk(2, -1)
        torch.mul(delta, value, out=for_gate)
        torch.ops.aten.silu_backward(for_gate, gate, grad_input=for_gate)
        torch.ops.aten.silu(gate, out=for_value).mul_(delta)
        return grad

    @staticmethod
    def backward(ctx: Any, tangent: Tensor) -> Any:
        delta, packed = ctx.saved_tensors
        (gate, value), (gate_tangent, value_tangent) = packed.chunk(2, -1), tangent.chunk(2, -1)
        for_gate, for_value = (grad := torch.empty_like(packed)).chunk(2, -1)
        sigmoid = torch.sigmoid(gate, out=for_gate)
        silu = gate * sigmoid
        # s' = s + σ(1 - s), and s'' = (s - 2s')(σ - 1).
        slope = silu.lerp(silu.new_ones(()), sigmoid)
        silu_tangent = torch.mul(slope, gate_tangent, out=for_value)
        output_tangent = (silu_tangent * value).addcmul_(silu, value_tangent)
        if ctx.mode.tangents_only:
            return None, output_tangent, None
        for_gate.sub_(1).mul_(silu.sub_(slope, alpha=2)).mul_(value).mul_(gate_tangent)
        for_gate.addcmul_(slope, value_tangent).mul_(delta)
        for_value.mul_(delta)
        return None, output_tangent, grad
