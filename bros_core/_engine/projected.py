"""The projected layer: xW forward, and sketches of W's derivatives backward.

Autograd never sees the weight. The backward pass keeps only xP, and adds (xP)ᵀδ straight
into a sink. Differentiating that backward pass adds the Hessian product the same way. A
scalar `anchor` stands in for all weights, so that autograd has a reason to visit every layer.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from bros_core._engine.fused.aim import Aim
from bros_core._engine.layers import Call, Embedding, Kept, Layer
from bros_core._engine.norms import widened
from bros_core._engine.projectors import IDENTITY, Dense, Factored, Projector


@dataclass
class Tap:
    """One weight's part in a pass. The sweep repoints it before each backward pass."""

    weight: Tensor
    carrier: Projector
    anchor: Tensor
    aim: Aim
    sink: Factored | None = None
    """Receives the sketched derivative."""
    direction: Factored | None = None
    """The weight's tangent, in a second backward pass."""
    shift: Factored | None = None
    """Added to the weight, times `epsilon`, for finite differences."""
    offset: Tensor | None = None
    """The same at full size, in place of `shift`."""
    epsilon: float = 0.0

    def moved_weight(self) -> Tensor:
        """Made anew for each use, so that no graph holds a second copy of the model."""
        if self.offset is None:
            return self.weight
        return widened(self.weight).add(self.offset, alpha=self.epsilon)

    def outputs(self, layer: Layer, inputs: Tensor, bias: Tensor | None) -> Tensor:
        if self.offset is not None and isinstance(layer, Embedding):
            # Only the rows in use move. The padding row has no derivative, so it does not.
            moved = Kept(inputs, IDENTITY), Factored(IDENTITY, self.offset), self.epsilon
            return layer.push(layer.apply(inputs, self.weight), *moved)
        return layer.apply(inputs, self.moved_weight(), bias)


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        inputs: Tensor,
        bias: Tensor | None,
        anchor: Tensor,
        layer: Layer,
        tap: Tap,
        skip: bool,
    ) -> tuple[Tensor, Tensor]:
        features = layer.features(inputs, tap.carrier)
        if skip:
            outputs = inputs.new_zeros(*inputs.shape[:-1], len(tap.weight))
        else:
            outputs = tap.outputs(layer, inputs, bias)
            if tap.shift is not None:
                outputs = layer.push(outputs, Kept(features, tap.carrier), tap.shift, tap.epsilon)
        # Returned and saved as an output, the features tie the adjoint to this node.
        features = features.detach()
        ctx.save_for_backward(features)
        ctx.layer, ctx.tap, ctx.shape = layer, tap, inputs.shape
        ctx.set_materialize_grads(False)
        # Autograd forbids in-place edits, such as ReLU(inplace=True), of a view made in here.
        return outputs.detach(), features

    @staticmethod
    def backward(ctx: Any, delta: Tensor | None, feature_grad: Tensor | None) -> Any:
        layer, tap = ctx.layer, ctx.tap
        (features,) = ctx.saved_tensors
        input_grad = bias_grad = anchor_grad = None
        if delta is not None:
            if tap.sink is not None:
                with torch.no_grad():
                    layer.accumulate(tap.sink, Kept(features, tap.carrier), delta)
            if torch.is_grad_enabled():
                input_grad, anchor_grad = _Adjoint.apply(delta, features, tap.anchor, ctx)  # type: ignore[no-untyped-call]
            elif ctx.needs_input_grad[0]:
                input_grad = layer.pull(delta, tap.moved_weight(), ctx.shape)
                if tap.shift is not None:
                    feature_grad = layer.pull_block(delta, tap.carrier, tap.shift, ctx.shape)
                    feature_grad = feature_grad * tap.epsilon
            if ctx.needs_input_grad[1]:
                bias_grad = layer.bias_gradient(delta)
        if feature_grad is not None and ctx.needs_input_grad[0]:
            input_grad = layer.add_unprojected(input_grad, feature_grad, tap.carrier)
        return input_grad, bias_grad, anchor_grad, None, None, None


class _Adjoint(torch.autograd.Function):
    """δ ↦ δWᵀ, whose own backward pass carries the tangent forward through the layer."""

    @staticmethod
    def forward(
        ctx: Any, delta: Tensor, features: Tensor, anchor: Tensor, node: Any
    ) -> tuple[Tensor | None, Tensor]:
        ctx.save_for_backward(delta, features)
        ctx.layer, ctx.tap, ctx.shape = node.layer, node.tap, node.shape
        ctx.to_inputs = node.needs_input_grad[0]
        ctx.set_materialize_grads(False)
        input_grad = None
        if ctx.to_inputs and ctx.tap.aim.tangents_only:
            input_grad = delta.new_zeros(ctx.shape)
        elif ctx.to_inputs:
            input_grad = ctx.layer.pull(delta, ctx.tap.weight, ctx.shape)
        return input_grad, torch.zeros_like(anchor)

    @staticmethod
    def backward(ctx: Any, tangent: Tensor | None, _: Tensor | None) -> Any:
        layer, tap = ctx.layer, ctx.tap
        delta, features = ctx.saved_tensors
        output_tangent = feature_grad = None
        if tangent is not None:
            if tap.sink is not None:
                sink, carrier = tap.sink, tap.carrier
                if isinstance(sink.basis, Dense) and isinstance(carrier, Dense):
                    carrier, sink = carrier.then(sink.basis), Factored(IDENTITY, sink.values)
                layer.accumulate(sink, Kept(layer.features(tangent, carrier), carrier), delta)
            if ctx.needs_input_grad[0]:
                output_tangent = layer.apply(tangent, tap.weight)
        if tap.direction is not None:
            if ctx.needs_input_grad[0]:
                kept = Kept(features, tap.carrier)
                output_tangent = layer.push(output_tangent, kept, tap.direction, 1)
            if ctx.to_inputs and not tap.aim.tangents_only:
                feature_grad = layer.pull_block(delta, tap.carrier, tap.direction, ctx.shape)
        return output_tangent, feature_grad, None, None


def projected(call: Call, tap: Tap, skip: bool) -> Tensor:
    """Run a layer through its tap. With `skip`, only the graph is wanted, not the values."""
    if not torch.is_grad_enabled() and tap.shift is None:
        return tap.outputs(call.layer, call.inputs, call.bias)
    arguments = call.inputs, call.bias, tap.anchor, call.layer, tap, skip
    outputs: Tensor = _Forward.apply(*arguments)[0]  # type: ignore[no-untyped-call]
    return outputs
