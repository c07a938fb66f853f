"""Finds out which of a model's parameters can be projected, by watching it run."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from bros_core._engine.layers import Call
from bros_core._engine.loss import Chain
from bros_core._engine.replay import preserved_randomness, running_statistics
from bros_core._engine.routing import Routing


@dataclass(frozen=True)
class Block:
    """A trainable parameter. Tied weights are one block."""

    name: str
    parameter: nn.Parameter
    projectable: bool
    """Whether it is used only as the weight of layers in `layers.py`."""


class _TakesGradientsError(Exception):
    """The loss holds a gradient penalty or the like: one derivative more than a tap gives."""


def _refuse_gradient(*args: object, **kwargs: object) -> Tensor:
    raise _TakesGradientsError


def find_blocks(model: nn.Module, upper: Iterable[Tensor], chains: Iterable[Chain]) -> list[Block]:
    """The lower variable: the model's trainable parameters, other than those in `upper`."""
    excluded = {id(tensor) for tensor in upper}
    named = {
        id(parameter): (name, parameter)
        for name, parameter in model.named_parameters()
        if parameter.requires_grad and id(parameter) not in excluded
    }
    statistics = running_statistics(model)
    in_layers: set[int] = set()
    elsewhere: set[int] = set()

    def on_layer(call: Call) -> Tensor:
        # Gradients are off inside a custom autograd function, which needs the real weight.
        (in_layers if torch.is_grad_enabled() else elsewhere).add(id(call.weight))
        return call.layer.apply(call.inputs, call.weight.detach(), call.bias)

    def on_use(tensor: Tensor) -> Tensor:
        elsewhere.add(id(tensor))
        return tensor.clone() if id(tensor) in statistics else tensor

    # The graph is never used, so it keeps no activations.
    discard = torch.autograd.graph.saved_tensors_hooks(lambda _: None, lambda _: torch.empty(0))
    overrides = {torch.autograd.grad: _refuse_gradient}
    routing = Routing(named, on_layer, named.keys() | statistics, on_use, overrides)
    device = next(model.parameters()).device
    try:
        with preserved_randomness(device), torch.enable_grad(), discard, routing:
            for chain in chains:
                chain.run(chain.start)
    except _TakesGradientsError:
        in_layers.clear()
    projectable = in_layers - elsewhere
    return [Block(name, parameter, key in projectable) for key, (name, parameter) in named.items()]
