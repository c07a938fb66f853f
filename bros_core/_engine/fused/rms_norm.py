"""The RMS norm w·n over the last axis, where n = ρx and ρ is one over the RMS of x."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import handle_torch_function, has_torch_function_unary

from bros_core._engine.fused.backward_mode import BackwardMode


def rms_norm(hidden: Tensor, weight: Tensor, eps: float) -> Tensor:
    # A GPU has a fused kernel already, and half precision would need wider sums.
    ours = hidden.is_cpu and hidden.dtype == weight.dtype and hidden.element_size() > 2
    if ours and has_torch_function_unary(hidden):
        return handle_torch_function(rms_norm, (hidden,), hidden, weight, eps)
    return functional.rms_norm(hidden, list(weight.shape), weight, eps)


def _mean(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).mean(-1, keepdim=True)


def _carried(vector: Tensor, normed: Tensor, gain: Tensor) -> Tensor:
    """Through n's Jacobian, which is symmetric."""
    return vector.addcmul(normed, _mean(normed, vector), value=-1).mul_(gain)


def _total(rows: Tensor) -> Tensor:
    return rows.reshape(-1, rows.shape[-1]).sum(0)


class RmsNorm(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, mode: BackwardMode, hidden: Tensor, weight: Tensor, eps: float) -> Tensor:
        gain = _mean(hidden, hidden).add_(eps).rsqrt_()
        ctx.save_for_backward(hidden, weight, gain)
        ctx.mode = mode
        return (hidden * gain).mul_(weight)

    @staticmethod
    def backward(ctx: Any, delta: Tensor) -> Any:
        return None, *_Adjoint.apply(ctx.mode, delta, *ctx.saved_tensors), None  # type: ignore[no-untyped-call]


class _Adjoint(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, mode: BackwardMode, delta: Tensor, hidden: Tensor, weight: Tensor, gain: Tensor
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(delta, hidden, weight, gain)
        ctx.mode = mode
        if mode.tangents_only:
            return hidden.new_zeros(()).expand_as(hidden), torch.zeros_like(weight)
        normed = hidden * gain
        return _carried(delta * weight, normed, gain), _total(delta * normed)

    @staticmethod
    def backward(ctx: Any, tangent: Tensor, weight_tangent: Tensor) -> Any:
        delta, hidden, weight, gain = ctx.saved_tensors
        normed = hidden * gain
        normed_tangent = _carried(tangent, normed, gain)
        for_weight = None if ctx.mode.tangents_only else _total(delta * normed_tangent)
        output_tangent = normed_tangent.mul_(weight).addcmul_(normed, weight_tangent)
        if for_weight is None:
            return None, output_tangent, None, None, None
        # The pulled δ has the slope ρ·width·(c - ab) along the tangent.
        pulled = delta * weight
        a, b, c = _mean(normed, tangent), _mean(normed, pulled), _mean(tangent, pulled)
        inner = pulled.mul_(-a * gain).addcmul_(tangent, -b * gain).addcmul_(delta, weight_tangent)
        for_hidden = _carried(inner, normed, gain).addcmul_(normed, (a * b - c) * gain.square())
        return None, output_tangent, for_hidden, for_weight, None
