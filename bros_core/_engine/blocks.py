"""Finds out how a model uses its parameters, by watching it run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from bros_core._engine import graphs
from bros_core._engine.layers import Call
from bros_core._engine.loss import Chain
from bros_core._engine.replay import Buffer, running_statistics, untouched
from bros_core._engine.routing import Routing
from bros_core._errors import BrosError


@dataclass(frozen=True)
class Block:
    """A trainable parameter. Tied weights are one block."""

    name: str
    parameter: nn.Parameter
    projectable: bool
    """Whether it is used only as the weight of layers in `layers.py`."""
    recomputed: bool
    """Whether a stage before the last uses it."""


class Survey(NamedTuple):
    blocks: list[Block]
    """The lower variable: the model's trainable parameters, other than those in x."""
    changing: list[Buffer]
    """Those that a pass changes, such as spectral norm's. Running statistics are not listed."""
    unreached: int
    """How many of x's tensors no loss has a gradient for."""


class _TakesGradientsError(Exception):
    """The loss holds a gradient penalty or the like: one derivative more than a tap gives."""


def _refuse_gradient(*args: object, **kwargs: object) -> Tensor:
    raise _TakesGradientsError


def survey(
    model: nn.Module, upper: Sequence[Tensor], chains: Sequence[Chain], since: int
) -> Survey:
    """`since` is the graph's clock before the chains' batches were drawn."""
    excluded = {id(tensor) for tensor in upper}
    named = {
        id(parameter): (name, parameter)
        for name, parameter in model.named_parameters()
        if parameter.requires_grad and id(parameter) not in excluded
    }
    statistics = running_statistics(model)
    in_layers: set[int] = set()
    elsewhere: set[int] = set()
    early: set[int] = set()
    values: list[Tensor] = []
    anchor = torch.zeros((), requires_grad=True)

    def on_layer(call: Call) -> Tensor:
        # Gradients are off inside a custom autograd function, which needs the real weight.
        (in_layers if torch.is_grad_enabled() else elsewhere).add(id(call.weight))
        outputs = call.layer.apply(call.inputs, call.weight.detach(), call.bias)
        return outputs + anchor

    def on_use(tensor: Tensor) -> Tensor:
        elsewhere.add(id(tensor))
        return tensor.clone() if id(tensor) in statistics else tensor

    overrides = {torch.autograd.grad: _refuse_gradient}
    with untouched(model) as changing:
        try:
            with Routing(named, on_layer, named.keys() | statistics, on_use, overrides):
                for chain in chains:
                    hidden = Chain(None, chain.stages[:-1]).run(chain.start)
                    early = early if values else in_layers | elsewhere
                    values.append(chain.stages[-1].run(hidden))
        except _TakesGradientsError:
            in_layers.clear()
            excluded.clear()
    nodes = graphs.reached(values)
    if not graphs.stale_leaves(nodes, since).isdisjoint(named.keys() | excluded):
        raise BrosError(
            "A loss uses a tensor that was computed from the hyperparameters or the weights "
            "before training began, so it would never follow them. Compute it inside the loss."
        )
    if any(stage.whole_because for chain in chains for stage in chain.stages):
        early = set()
    projectable = in_layers - elsewhere
    blocks = [Block(*named[key], key in projectable, key in early) for key in named]
    return Survey(blocks, changing, len(excluded - graphs.leaves(nodes)))
