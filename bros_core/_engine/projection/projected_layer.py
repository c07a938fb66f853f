"""The projected layer: xW forward, and sketches of W's derivatives backward.

Autograd never sees the weight. The backward pass keeps only xP, and adds (xP)ᵀδ straight
into a gradient buffer. Differentiating that backward pass adds the Hessian product the same way. A
scalar `anchor` stands in for all weights, so that autograd has a reason to visit every layer.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import torch
from torch import Size, Tensor

from bros_core._engine.fused.backward_mode import BackwardMode
from bros_core._engine.norms import upcast
from bros_core._engine.projection.layers import (
    Call,
    Embedding,
    Layer,
    Linear,
    SavedInputs,
    rows_at_once,
)
from bros_core._engine.projection.projectors import IDENTITY, Dense, Factored, Projector


@dataclass
class WeightHook:
    """One weight's part in a pass. The pass repoints it before each backward pass."""

    weight: Tensor
    projector: Projector
    anchor: Tensor
    mode: BackwardMode
    grad_buffer: Factored | None = None
    """Receives the sketched derivative."""
    keeps_inputs: bool = False
    whole_buffer: Factored | None = None
    """Receives the whole gradient, for which the forward pass must keep the inputs."""
    direction: Factored | None = None
    """The weight's tangent, in a second backward pass."""
    shift: Factored | None = None
    """Added to the weight, times `epsilon`, for finite differences."""
    offset: Tensor | None = None
    """The same at full size, in place of `shift`."""
    epsilon: float = 0.0

    def moved_weight(self, rows: slice = slice(None)) -> Tensor:
        """Made anew for each use, so that no graph holds a second copy of the model."""
        if self.offset is None:
            return self.weight
        return upcast(self.weight[rows]).add(self.offset[rows], alpha=self.epsilon)

    def _pieces(self, layer: Layer) -> list[slice]:
        """The rows to move at once, if a moved copy of them all would be large."""
        moves = self.offset is not None and isinstance(layer, Linear)
        if not (rows := moves and rows_at_once(self.weight)):
            return []
        return [slice(start, start + rows) for start in range(0, len(self.weight), rows)]

    def input_gradient(self, layer: Layer, delta: Tensor, shape: Size) -> Tensor:
        if pieces := self._pieces(layer):
            parts = (
                layer.input_gradient(delta[..., p], self.moved_weight(p), shape) for p in pieces
            )
            return reduce(Tensor.add_, parts)
        return layer.input_gradient(delta, self.moved_weight(), shape)

    def outputs(self, layer: Layer, inputs: Tensor, bias: Tensor | None) -> Tensor:
        if self.offset is not None and isinstance(layer, Embedding):
            # Only the rows in use move. The padding row has no derivative, so it does not.
            moved = SavedInputs(inputs, IDENTITY), Factored(IDENTITY, self.offset), self.epsilon
            return layer.add_outputs(layer.apply(inputs, self.weight), *moved)
        if pieces := self._pieces(layer):
            outputs = torch.cat([layer.apply(inputs, self.moved_weight(p)) for p in pieces], -1)
            return outputs if bias is None else outputs.add_(bias)
        return layer.apply(inputs, self.moved_weight(), bias)


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        inputs: Tensor,
        bias: Tensor | None,
        anchor: Tensor,
        layer: Layer,
        hook: WeightHook,
        skip: bool,
    ) -> tuple[Tensor, Tensor]:
        features = layer.features(inputs, hook.projector)
        if skip:
            outputs = inputs.new_zeros(*inputs.shape[:-1], len(hook.weight))
        else:
            outputs = hook.outputs(layer, inputs, bias)
            if hook.shift is not None:
                outputs = layer.add_outputs(
                    outputs, SavedInputs(features, hook.projector), hook.shift, hook.epsilon
                )
        # Returned and saved as an output, the features tie the adjoint to this node.
        features = features.detach()
        ctx.save_for_backward(features, inputs.detach() if hook.keeps_inputs else None)
        ctx.layer, ctx.hook, ctx.shape = layer, hook, inputs.shape
        ctx.set_materialize_grads(False)
        # Autograd forbids in-place edits, such as ReLU(inplace=True), of a view made in here.
        return outputs.detach(), features

    @staticmethod
    def backward(ctx: Any, delta: Tensor | None, feature_grad: Tensor | None) -> Any:
        layer, hook = ctx.layer, ctx.hook
        features, inputs = ctx.saved_tensors
        input_grad = bias_grad = anchor_grad = None
        if delta is not None:
            with torch.no_grad():
                if hook.grad_buffer is not None:
                    layer.accumulate(hook.grad_buffer, SavedInputs(features, hook.projector), delta)
                if hook.whole_buffer is not None:
                    layer.accumulate(hook.whole_buffer, SavedInputs(inputs, IDENTITY), delta)
            if torch.is_grad_enabled():
                input_grad, anchor_grad = _Adjoint.apply(delta, features, hook.anchor, ctx)  # type: ignore[no-untyped-call]
            elif ctx.needs_input_grad[0]:
                input_grad = hook.input_gradient(layer, delta, ctx.shape)
                if hook.shift is not None:
                    feature_grad = layer.feature_gradient(
                        delta, hook.projector, hook.shift, ctx.shape
                    )
                    feature_grad = feature_grad * hook.epsilon
            if ctx.needs_input_grad[1]:
                bias_grad = layer.bias_gradient(delta)
        if feature_grad is not None and ctx.needs_input_grad[0]:
            input_grad = layer.add_unprojected(input_grad, feature_grad, hook.projector)
        return input_grad, bias_grad, anchor_grad, None, None, None


class _Adjoint(torch.autograd.Function):
    """δ ↦ δWᵀ, whose own backward pass carries the tangent forward through the layer."""

    @staticmethod
    def forward(
        ctx: Any, delta: Tensor, features: Tensor, anchor: Tensor, node: Any
    ) -> tuple[Tensor | None, Tensor]:
        ctx.save_for_backward(delta, features)
        ctx.layer, ctx.hook, ctx.shape = node.layer, node.hook, node.shape
        ctx.to_inputs = node.needs_input_grad[0]
        ctx.set_materialize_grads(False)
        input_grad = None
        if ctx.to_inputs and ctx.hook.mode.tangents_only:
            input_grad = delta.new_zeros(ctx.shape)
        elif ctx.to_inputs:
            input_grad = ctx.layer.input_gradient(delta, ctx.hook.weight, ctx.shape)
        return input_grad, torch.zeros_like(anchor)

    @staticmethod
    def backward(ctx: Any, tangent: Tensor | None, _: Tensor | None) -> Any:
        layer, hook = ctx.layer, ctx.hook
        delta, features = ctx.saved_tensors
        output_tangent = feature_grad = None
        if tangent is not None:
            if hook.grad_buffer is not None:
                grad_buffer, projector = hook.grad_buffer, hook.projector
                if isinstance(grad_buffer.basis, Dense) and isinstance(projector, Dense):
                    projector, grad_buffer = (
                        projector.then(grad_buffer.basis),
                        Factored(IDENTITY, grad_buffer.values),
                    )
                layer.accumulate(
                    grad_buffer, SavedInputs(layer.features(tangent, projector), projector), delta
                )
            if ctx.needs_input_grad[0]:
                output_tangent = layer.apply(tangent, hook.weight)
        if hook.direction is not None:
            if ctx.needs_input_grad[0]:
                saved = SavedInputs(features, hook.projector)
                output_tangent = layer.add_outputs(output_tangent, saved, hook.direction, 1)
            if ctx.to_inputs and not hook.mode.tangents_only:
                feature_grad = layer.feature_gradient(
                    delta, hook.projector, hook.direction, ctx.shape
                )
        return output_tangent, feature_grad, None, None


def projected(call: Call, hook: WeightHook, skip: bool) -> Tensor:
    """Run a layer through its hook. With `skip`, only the graph is wanted, not the values."""
    if not torch.is_grad_enabled() and hook.shift is None:
        return hook.outputs(call.layer, call.inputs, call.bias)
    arguments = call.inputs, call.bias, hook.anchor, call.layer, hook, skip
    outputs: Tensor = _Forward.apply(*arguments)[0]  # type: ignore[no-untyped-call]
    return outputs
