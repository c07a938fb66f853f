"""Runs single stages of a model, with its weights routed through the projected layer."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

from bros_core._engine.attention import unfused_attention
from bros_core._engine.blocks import Block
from bros_core._engine.fused.aim import Aim
from bros_core._engine.fused.gating import Swiglu, swiglu
from bros_core._engine.fused.rms import RmsNorm, rms_norm
from bros_core._engine.habits import without_cudnn
from bros_core._engine.layers import Call
from bros_core._engine.loss import Stage
from bros_core._engine.projected import Tap, projected
from bros_core._engine.projectors import Factored, Projector
from bros_core._engine.replay import running_statistics
from bros_core._engine.routing import Routing
from bros_core._errors import BrosError

PerBlock = Sequence[Factored | None]
"""An entry for each block, in its carrier's coordinates. None is zero, or not wanted."""

# cuDNN's recurrent layers have no backward pass in evaluation mode, and no second one in any.
_DIFFERENTIABLE: dict[Any, Callable[..., Any]] = {
    layer: partial(without_cudnn, layer)
    for layer in (torch.lstm, torch.gru, torch.rnn_tanh, torch.rnn_relu)
}
_FUSED: dict[Any, Any] = {swiglu: Swiglu, rms_norm: RmsNorm}
TWICE_DIFFERENTIABLE = _DIFFERENTIABLE | {
    functional.scaled_dot_product_attention: unfused_attention
}


class Network:
    """A model's blocks, and how its passes are to be run."""

    def __init__(
        self,
        model: nn.Module,
        blocks: Sequence[Block],
        upper: Sequence[Tensor],
        bf16: bool,
        frugal: bool = False,
    ) -> None:
        """If `frugal`, a sweep of several queries runs its first stages again, to hold less."""
        self.blocks, self.upper, self.bf16, self.frugal = blocks, upper, bf16, frugal
        self.device = blocks[0].parameter.device
        self.statistics = running_statistics(model)
        self.anchor = torch.zeros((), device=self.device, requires_grad=True)


class StageRunner:
    """One pass's view of the network, at Y + `epsilon`·`shift`, which is full-size if `whole`.

    Projectable blocks are tapped: they go through the projected layer. The others are ordinary
    autograd `leaves`. A run that is a `repeat` leaves running statistics as they are.
    """

    def __init__(
        self,
        network: Network,
        carriers: Sequence[Projector],
        shift: PerBlock | None = None,
        epsilon: float = 0.0,
        *,
        whole: bool = False,
    ) -> None:
        self.network, self.carriers = network, carriers
        self.leaves: dict[int, Tensor] = {}
        self._taps: dict[int, tuple[int, Tap]] = {}
        self._swaps: dict[int, Tensor] = {}
        self._aim = aim = Aim()
        self._fused = {plain: partial(own.apply, aim) for plain, own in _FUSED.items()}
        for index, block in enumerate(network.blocks):
            parameter, offset = block.parameter, shift[index] if shift else None
            if block.projectable:
                tap = Tap(parameter.detach(), carriers[index], network.anchor, aim, epsilon=epsilon)
                if offset and whole:
                    tap.offset = offset.values
                else:
                    tap.shift = offset
                self._taps[id(parameter)] = index, tap
            elif offset is None:
                self.leaves[index] = parameter
            else:
                moved = parameter.detach().add(offset.values, alpha=epsilon).requires_grad_()
                self.leaves[index] = self._swaps[id(parameter)] = moved

    def aim(self, sinks: PerBlock | None, directions: PerBlock | None = None) -> None:
        """Say where the next backward pass puts the tapped blocks' derivatives.

        With no sinks, the pass is wanted only for the tangents that it leads to.
        """
        self._aim.tangents_only = sinks is None
        for index, tap in self._taps.values():
            tap.sink = sinks[index] if sinks else None
            tap.direction = directions[index] if directions else None

    def run(
        self, stage: Stage, value: Any, *, repeat: bool, twice: bool = False, values: bool = True
    ) -> Tensor:
        """The stage's output. `twice` allows a second derivative; `values=False` skips the tail."""
        network, tail = self.network, None if values else stage.tail

        def on_layer(call: Call) -> Tensor:
            return projected(call, self._taps[id(call.weight)][1], call.weight is tail)

        watched = self._taps.keys() | self._swaps.keys() | (network.statistics if repeat else set())
        overrides = (TWICE_DIFFERENTIABLE if twice else _DIFFERENTIABLE) | self._fused
        with ExitStack() as stack:
            if network.bf16:
                stack.enter_context(torch.autocast(network.device.type, torch.bfloat16))
            if twice:
                stack.enter_context(sdpa_kernel(SDPBackend.MATH))
            stack.enter_context(Routing(self._taps, on_layer, watched, self._stand_in, overrides))
            return stage.run(value)

    def _stand_in(self, tensor: Tensor) -> Tensor:
        if id(tensor) in self._taps:
            name = self.network.blocks[self._taps[id(tensor)][0]].name
            raise BrosError(
                f"The first step used '{name}' only as a layer's weight, but a later step uses "
                "it directly. Use it the same way in every step."
            )
        # What is neither tapped nor shifted is a running statistic.
        return self._swaps[id(tensor)] if id(tensor) in self._swaps else tensor.clone()
