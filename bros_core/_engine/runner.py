"""Runs single segments of a model, with its weights routed through the projected layer."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

from bros_core._engine.checkpointing.mismatch import Mismatch
from bros_core._engine.checkpointing.replay import running_statistics
from bros_core._engine.fused.backward_mode import BackwardMode
from bros_core._engine.fused.recomputed import elementwise
from bros_core._engine.fused.rms_norm import RmsNorm, rms_norm
from bros_core._engine.fused.swiglu import Swiglu, swiglu
from bros_core._engine.micro_batches import Segment
from bros_core._engine.overrides import without_cudnn
from bros_core._engine.projection.attention import unfused_attention
from bros_core._engine.projection.interception import Interception
from bros_core._engine.projection.layers import Call
from bros_core._engine.projection.projected_layer import WeightHook, projected
from bros_core._engine.projection.projectors import Factored, Projector
from bros_core._engine.torch_compat import gradient_hooks
from bros_core._engine.tracing import Block
from bros_core._errors import BrosError

PerBlock = Sequence[Factored | None]
"""An entry for each block, in its projector's coordinates. None is zero, or not wanted."""

# cuDNN's recurrent layers have no backward pass in evaluation mode, and no second one in any.
_DIFFERENTIABLE: dict[Any, Callable[..., Any]] = {
    layer: partial(without_cudnn, layer)
    for layer in (torch.lstm, torch.gru, torch.rnn_tanh, torch.rnn_relu)
}
_FUSED: dict[Any, Any] = {swiglu: Swiglu, rms_norm: RmsNorm}


def twice_differentiable(mode: BackwardMode) -> dict[Any, Callable[..., Any]]:
    """What stands in for torch's functions in a pass that takes second derivatives."""
    activations = functional.silu, functional.gelu
    return {
        **_DIFFERENTIABLE,
        **{function: partial(elementwise, mode, function) for function in activations},
        functional.scaled_dot_product_attention: partial(unfused_attention, mode),
    }


class Network:
    """A model's blocks, and how its passes are to be run."""

    def __init__(
        self,
        model: nn.Module,
        blocks: Sequence[Block],
        upper: Sequence[Tensor],
        bf16: bool,
        low_memory: bool = False,
    ) -> None:
        """With `low_memory`, a pass of several queries runs its first segments again."""
        self.blocks, self.upper, self.bf16, self.low_memory = blocks, upper, bf16, low_memory
        self.device = blocks[0].parameter.device
        self.statistics = running_statistics(model)
        self.mismatch = Mismatch(bf16)
        self.anchor = torch.zeros((), device=self.device, requires_grad=True)


class SegmentRunner:
    """One pass's view of the network, at Y + `epsilon`·`shift`, which is full-size if `whole`.

    Projectable blocks are hooked: they go through the projected layer. The others are ordinary
    autograd `leaves`. A run that is a `repeat` leaves running statistics as they are. Only with
    `keeps_inputs` can it give whole gradients.
    """

    def __init__(
        self,
        network: Network,
        projectors: Sequence[Projector],
        shift: PerBlock | None = None,
        epsilon: float = 0.0,
        *,
        whole: bool = False,
        keeps_inputs: bool = False,
    ) -> None:
        self.network, self.projectors = network, projectors
        self.leaves: dict[int, Tensor] = {}
        self.used: set[int] = set()
        """The hooked blocks that its runs have used."""
        self._hooks: dict[int, tuple[int, WeightHook]] = {}
        self._swaps: dict[int, Tensor] = {}
        self._mode = mode = BackwardMode()
        self._fused = {plain: partial(own.apply, mode) for plain, own in _FUSED.items()}
        for index, block in enumerate(network.blocks):
            parameter, offset = block.parameter, shift[index] if shift else None
            if block.projectable:
                hook = WeightHook(
                    parameter.detach(), projectors[index], network.anchor, mode, epsilon=epsilon
                )
                hook.keeps_inputs = keeps_inputs
                if offset and whole:
                    hook.offset = offset.values
                else:
                    hook.shift = offset
                self._hooks[id(parameter)] = index, hook
            elif offset is None:
                self.leaves[index] = parameter
            else:
                moved = parameter.detach().add(offset.values, alpha=epsilon).requires_grad_()
                for gradient_hook in gradient_hooks(parameter):
                    moved.register_hook(gradient_hook)
                self.leaves[index] = self._swaps[id(parameter)] = moved

    def prepare_backward(
        self,
        grad_buffers: PerBlock | None,
        directions: PerBlock | None = None,
        whole_buffers: PerBlock | None = None,
    ) -> None:
        """Say where the next backward pass puts the hooked blocks' derivatives.

        With no gradient buffers, the pass is wanted only for the tangents that it leads to.
        """
        self._mode.tangents_only = grad_buffers is None
        for index, hook in self._hooks.values():
            hook.grad_buffer = grad_buffers[index] if grad_buffers else None
            hook.direction = directions[index] if directions else None
            hook.whole_buffer = whole_buffers[index] if whole_buffers else None

    def run(
        self,
        segment: Segment,
        value: Any,
        *,
        repeat: bool,
        twice: bool = False,
        values: bool = True,
    ) -> Tensor:
        """Its output. `twice` allows a second derivative, and `values=False` skips the tail."""
        network, tail = self.network, None if values else segment.tail

        def on_layer(call: Call) -> Tensor:
            index, hook = self._hooks[id(call.weight)]
            self.used.add(index)
            return projected(call, hook, call.weight is tail)

        watched = (
            self._hooks.keys() | self._swaps.keys() | (network.statistics if repeat else set())
        )
        overrides = (twice_differentiable(self._mode) if twice else _DIFFERENTIABLE) | self._fused
        with ExitStack() as stack:
            if network.bf16:
                stack.enter_context(torch.autocast(network.device.type, torch.bfloat16))
            if twice:
                stack.enter_context(sdpa_kernel(SDPBackend.MATH))
            stack.enter_context(
                Interception(self._hooks, on_layer, watched, self._stand_in, overrides)
            )
            return segment.run(value)

    def _stand_in(self, tensor: Tensor) -> Tensor:
        if id(tensor) in self._hooks:
            name = self.network.blocks[self._hooks[id(tensor)][0]].name
            raise BrosError(
                f"The first step used '{name}' only as a layer's weight, but a later step uses "
                "it directly. Use it the same way in every step."
            )
        # What is neither hooked nor shifted is a running statistic.
        return self._swaps[id(tensor)] if id(tensor) in self._swaps else tensor.clone()
