"""Runs single stages of a model: plainly, with tangents, or with a graph."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd import forward_ad
from torch.nn import functional
from torch.nn.attention import SDPBackend, sdpa_kernel

from bros_core._engine.attention import unfused_attention
from bros_core._engine.blocks import Block
from bros_core._engine.layers import Call
from bros_core._engine.loss import Stage
from bros_core._engine.projected import Tap, projected
from bros_core._engine.projectors import Factored, Projector
from bros_core._engine.replay import running_statistics
from bros_core._engine.routing import Routing
from bros_core._errors import BrosError

PerBlock = Sequence[Factored | None]
"""An entry for each block, in its carrier's coordinates. None is zero, or not wanted."""

_TWICE_DIFFERENTIABLE = {functional.scaled_dot_product_attention: unfused_attention}


class Network:
    """A model's blocks, and how its passes are to be run."""

    def __init__(
        self,
        model: nn.Module,
        blocks: Sequence[Block],
        upper: Sequence[Tensor],
        tapped: Sequence[bool],
        bf16: bool,
    ) -> None:
        self.blocks, self.upper, self.tapped, self.bf16 = blocks, upper, tapped, bf16
        self.device = blocks[0].parameter.device
        self.statistics = running_statistics(model)
        self.anchor = torch.zeros((), device=self.device, requires_grad=True)


class StageRunner:
    """One pass's view of the network, at Y + `epsilon`·`shift`.

    Tapped blocks go through the projected layer. The others are ordinary autograd `leaves`.
    A run that is a `repeat` leaves running statistics as they are.
    """

    def __init__(
        self,
        network: Network,
        carriers: Sequence[Projector],
        shift: PerBlock | None = None,
        epsilon: float = 0.0,
    ) -> None:
        self.network = network
        self.leaves: dict[int, Tensor] = {}
        self._taps: dict[int, tuple[int, Tap]] = {}
        self._swaps: dict[int, Tensor] = {}
        for index, block in enumerate(network.blocks):
            parameter, offset = block.parameter, shift[index] if shift else None
            if network.tapped[index]:
                tap = Tap(
                    parameter.detach(),
                    carriers[index],
                    network.anchor,
                    shift=offset,
                    epsilon=epsilon,
                )
                self._taps[id(parameter)] = index, tap
            elif offset is None:
                self.leaves[index] = parameter
            else:
                moved = parameter.detach().add(offset.values, alpha=epsilon).requires_grad_()
                self.leaves[index] = self._swaps[id(parameter)] = moved

    def aim(self, sinks: PerBlock, directions: PerBlock | None = None) -> None:
        """Say where the next backward pass puts the tapped blocks' derivatives."""
        for index, tap in self._taps.values():
            tap.sink, tap.direction = sinks[index], directions[index] if directions else None

    def run(
        self, stage: Stage, value: Any, *, repeat: bool, twice: bool = False, values: bool = True
    ) -> Tensor:
        """The stage's output. `twice` allows a second derivative; `values=False` skips the tail."""
        tail = None if values else stage.tail

        def on_layer(call: Call) -> Tensor:
            return projected(call, self._taps[id(call.weight)][1], call.weight is tail)

        with self._routed(on_layer, self._swaps, repeat, twice):
            return stage.run(value)

    def push(
        self,
        stage: Stage,
        value: Any,
        tangent: Tensor | None,
        directions: PerBlock,
        products: list[tuple[Tensor, Tensor]],
        *,
        repeat: bool,
    ) -> tuple[Tensor, Tensor | None]:
        """The stage's output and its tangent.

        The first push through a stage fills `products` with each layer's features and outputs,
        and later pushes of other tangents read them instead of multiplying again.
        """
        known = iter(products.copy())

        def on_layer(call: Call) -> Tensor:
            index, tap = self._taps[id(call.weight)]
            layer, direction = call.layer, directions[index]
            inputs, moved = _unpack(call.inputs)
            bias, moved_bias = (None, None) if call.bias is None else _unpack(call.bias)
            product = next(known, None)
            if product is None:
                product = layer.features(inputs, tap.carrier), layer.apply(inputs, tap.weight, bias)
                products.append(product)
            features, outputs = product
            if moved is None and moved_bias is not None:
                moved = torch.zeros_like(inputs)
            result = None if moved is None else layer.apply(moved, tap.weight, moved_bias)
            if direction is not None:
                result = layer.push(result, features, tap.carrier, direction)
            # A copy, because the model may edit its activations in place.
            return _dual(outputs.clone(), result)

        with forward_ad.dual_level():
            duals = {
                id(leaf): _dual(leaf.detach(), direction.values)
                for index, leaf in self.leaves.items()
                if (direction := directions[index]) is not None
            }
            value = _dual(value, tangent)
            with self._routed(on_layer, duals, repeat, twice=True):
                output = stage.run(value)
            return _unpack(output)

    @contextmanager
    def _routed(
        self,
        on_layer: Callable[[Call], Tensor],
        swaps: dict[int, Tensor],
        repeat: bool,
        twice: bool,
    ) -> Iterator[None]:
        network = self.network

        def on_use(tensor: Tensor) -> Tensor:
            if id(tensor) in self._taps:
                name = network.blocks[self._taps[id(tensor)][0]].name
                raise BrosError(
                    f"'{name}' is projected because the first step used it only as a layer's "
                    "weight, but a later step uses it directly. Use it that way in every step."
                )
            return swaps[id(tensor)] if id(tensor) in swaps else tensor.clone()

        watched = self._taps.keys() | swaps.keys() | (network.statistics if repeat else set())
        overrides = _TWICE_DIFFERENTIABLE if twice else {}
        with ExitStack() as stack:
            if network.bf16:
                stack.enter_context(torch.autocast(network.device.type, torch.bfloat16))
            if twice:
                stack.enter_context(sdpa_kernel(SDPBackend.MATH))
            stack.enter_context(Routing(self._taps, on_layer, watched, on_use, overrides))
            yield


def _dual(value: Any, tangent: Tensor | None) -> Any:
    return value if tangent is None else forward_ad.make_dual(value, tangent)


def _unpack(tensor: Tensor) -> tuple[Tensor, Tensor | None]:
    return forward_ad.unpack_dual(tensor) if tensor.is_floating_point() else (tensor, None)
