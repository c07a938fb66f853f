"""Finds out how a model uses its parameters, by watching it run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from bros_core._engine import autograd_graph
from bros_core._engine.checkpointing.replay import Buffer, running_statistics, without_side_effects
from bros_core._engine.micro_batches import MicroBatch
from bros_core._engine.projection.interception import Interception
from bros_core._engine.projection.layers import Call
from bros_core._engine.torch_compat import custom_function, gradient_hooks
from bros_core._errors import BrosError

_TRUSTED = ("torch", "bros_core")


@dataclass(frozen=True)
class Block:
    """A trainable parameter. Tied weights are one block."""

    name: str
    parameter: nn.Parameter
    projectable: bool
    """Whether it is used only as the weight of layers in `layers.py`."""
    recomputed: bool
    """Whether a segment before the last uses it."""


class Trace(NamedTuple):
    blocks: list[Block]
    """The lower variable: the model's trainable parameters, other than those in x."""
    changing: list[Buffer]
    """Those that a pass changes, such as spectral norm's. Running statistics are not listed."""
    unreached: int
    """How many of x's tensors no loss has a gradient for."""
    custom_functions: list[str]
    """The names of the autograd functions in the losses that are neither torch's nor ours."""
    boundary_bytes: int
    """Of all that passes between the first micro-batch's segments."""


class _TakesGradientsError(Exception):
    """The loss holds a gradient penalty or the like: one derivative more than a hook gives."""


def _refuse_gradient(*args: object, **kwargs: object) -> Tensor:
    raise _TakesGradientsError


def trace(
    model: nn.Module, upper: Sequence[Tensor], micro_batches: Sequence[MicroBatch], since: int
) -> Trace:
    """`since` is autograd's `sequence_number` before the micro-batches' batches were drawn."""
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
    anchor, boundary_bytes = torch.zeros((), requires_grad=True), 0

    def on_layer(call: Call) -> Tensor:
        # Gradients are off inside a custom autograd function, which needs the real weight.
        (in_layers if torch.is_grad_enabled() else elsewhere).add(id(call.weight))
        outputs = call.layer.apply(call.inputs, call.weight.detach(), call.bias)
        return outputs + anchor

    def on_use(tensor: Tensor) -> Tensor:
        elsewhere.add(id(tensor))
        return tensor.clone() if id(tensor) in statistics else tensor

    overrides = {torch.autograd.grad: _refuse_gradient}
    with without_side_effects(model) as changing:
        try:
            with Interception(named, on_layer, named.keys() | statistics, on_use, overrides):
                for micro_batch in micro_batches:
                    hidden = micro_batch.start
                    for segment in micro_batch.segments[:-1]:
                        hidden = segment.run(hidden)
                        boundary_bytes += 0 if values else hidden.nbytes
                    early = early if values else in_layers | elsewhere
                    values.append(micro_batch.segments[-1].run(hidden))
        except _TakesGradientsError:
            in_layers.clear()
            excluded.clear()
    nodes = autograd_graph.reached(values)
    if not autograd_graph.stale_leaves(nodes, since).isdisjoint(named.keys() | excluded):
        raise BrosError(
            "A loss uses a tensor that was computed from the hyperparameters or the weights "
            "before training began, so it would never follow them. Compute it inside the loss."
        )
    if any(
        segment.whole_because for micro_batch in micro_batches for segment in micro_batch.segments
    ):
        early = set()
    # Only autograd calls a gradient hook, and it never sees a projected weight.
    projectable = {key for key in in_layers - elsewhere if not gradient_hooks(named[key][1])}
    blocks = [Block(*named[key], key in projectable, key in early) for key in named]
    functions = filter(None, map(custom_function, nodes))
    custom = {f.__name__ for f in functions if f.__module__.split(".")[0] not in _TRUSTED}
    unreached = len(excluded - autograd_graph.leaves(nodes))
    return Trace(blocks, changing, unreached, sorted(custom), boundary_bytes)
