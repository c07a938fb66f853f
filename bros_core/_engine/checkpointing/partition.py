"""Decides, by tracing one batch, how a user's model can be split into segments."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from bros_core._engine import autograd_graph
from bros_core._engine.checkpointing.any_order import AnyOrderSegments, Use, is_float
from bros_core._engine.checkpointing.replay import running_statistics, without_side_effects
from bros_core._engine.checkpointing.sequential import (
    Function,
    SequentialSegments,
    hidden_of,
    intercepted,
)
from bros_core._engine.micro_batches import Segment
from bros_core._engine.torch_compat import sequence_number, tree_flatten, tree_leaves

logger = logging.getLogger(__name__)

# Below this many weights, recomputation would save nothing worth a warning.
_LARGE = 10**7
_STAND_IN_SCALE = 0.05


class _UnfitError(Exception):
    pass


def find_segments(model: nn.Module, function: Function, batch: Any, name: str) -> list[Segment]:
    """Segments that compute `function`, which calls `model`. One segment, if in any doubt."""
    lists = repeated_layers(model)
    layers = [layer for each in lists.values() for layer in each]
    largest = max(lists, key=lambda path: _size(*lists[path]), default="")
    reason = "there is no list of like layers"
    attempts = [(_in_a_row, [largest]), (_in_any_order, list(lists))] if lists else []
    if lists and _size(*lists[largest]) < 0.9 * _size(*layers):
        attempts.reverse()
    for method, paths in attempts:
        chosen, where = [layer for path in paths for layer in lists[path]], "', '".join(paths)
        try:
            with without_side_effects(model):
                segments = [
                    s._replace(foreign=True) for s in method(model, function, chosen, batch)
                ]
            with _without_zero_weights(model):
                if fault := why_unfaithful(model, function, segments, batch):
                    raise _UnfitError(fault)
        except Exception as error:
            # An error of the user's own comes up again in the first step.
            reason = f"the layers of '{where}' cannot run apart: {error}"
        else:
            logger.info(
                "%s recomputes the %d layers of '%s' one at a time", name, len(chosen), where
            )
            return segments
    logger.info(
        "%s", text := f"{name} is one segment, with no activation checkpointing, as {reason}"
    )
    because = text if lists or _size(model) > _LARGE else ""
    return [Segment(function, whole_because=because, foreign=True)]


def why_unfaithful(
    model: nn.Module, function: Function, segments: Sequence[Segment], batch: Any
) -> str:
    """Empty if, on this batch, the segments give the function's value and lose no gradient."""
    with without_side_effects(model):
        expected = function(batch).detach()
    found, first = batch, sequence_number()
    with without_side_effects(model):
        for segment in segments:
            start = sequence_number()
            output = segment.run(found)
            if autograd_graph.made_between(autograd_graph.reached([output]), first, start):
                return "a value leaves a layer other than as its output"
            found = output.detach().requires_grad_()
    same = torch.allclose(found, expected, rtol=1e-4, atol=0, equal_nan=True)
    return "" if same else "the result changes when they run apart"


@contextmanager
def _without_zero_weights(model: nn.Module) -> Iterator[None]:
    """A weight that starts at zero, as half of an adapter does, would hide what its layer does."""
    weights = [weight.detach() for weight in model.parameters() if weight.requires_grad]
    zeros = [weight for weight in weights if not weight.norm().item()]
    try:
        for weight in zeros:
            pattern = torch.arange(weight.numel(), device=weight.device).sin() * _STAND_IN_SCALE
            weight.copy_(pattern.view(weight.shape))
        yield
    finally:
        for weight in zeros:
            weight.zero_()


def _size(*modules: nn.Module) -> int:
    return sum(parameter.numel() for module in modules for parameter in module.parameters())


def repeated_layers(model: nn.Module) -> dict[str, list[nn.Module]]:
    """The outermost containers of two or more composite modules of one class."""
    found: dict[str, list[nn.Module]] = {}
    for path, module in model.named_modules():
        if (
            isinstance(module, nn.ModuleList | nn.Sequential)
            and not any(path.startswith(f"{outer}.") or not outer for outer in found)
            and len(layers := list(module)) > 1
            and all(type(each) is type(layers[0]) and _size(*each.children()) for each in layers)
        ):
            found[path] = layers
    return found


def _outside(model: nn.Module, layers: Sequence[nn.Module]) -> list[Tensor]:
    wanted = running_statistics(model) - running_statistics(nn.ModuleList(layers))
    return [buffer for buffer in model.buffers() if id(buffer) in wanted]


def _in_a_row(
    model: nn.Module, function: Function, layers: Sequence[nn.Module], batch: Any
) -> list[Segment]:
    """The function's segments, if each layer feeds only the next.

    The graph is cut before and after each layer. The value must then reach none of the cuts but
    the last, or a gradient takes some path, such as an auxiliary loss, that segments would lose.
    """
    if _outside(model, layers):
        raise _UnfitError("running statistics outside them would move twice")
    cuts: list[Tensor] = []
    outputs = None

    def cut(_: nn.Module, forward: Any, /, *args: Any, **kwargs: Any) -> Any:
        nonlocal outputs
        if len(cuts) == 2 * len(layers):
            return forward(*args, **kwargs)
        if not args or not isinstance(args[0], Tensor) or (cuts and args[0] is not cuts[-1]):
            raise _UnfitError("a layer's first argument is not the output of the one before")
        if any(isinstance(v, Tensor) and v.requires_grad for v in tree_leaves((args[1:], kwargs))):
            raise _UnfitError("a layer has a second argument with a gradient")
        cuts.append(args[0].detach().requires_grad_())
        output = forward(cuts[-1], *args[1:], **kwargs)
        cuts.append(hidden_of(output).detach().requires_grad_())
        outputs = len(output) if isinstance(output, tuple) else None
        return cuts[-1] if outputs is None else (cuts[-1], *output[1:])

    with intercepted(layers, cut):
        value = function(batch)
    if not cuts or not autograd_graph.leaves(autograd_graph.reached([value])).isdisjoint(
        map(id, cuts[:-1])
    ):
        raise _UnfitError("the result does not depend on their last output alone")
    return SequentialSegments(function, layers, outputs).segments()


def _in_any_order(
    model: nn.Module, function: Function, layers: Sequence[nn.Module], batch: Any
) -> list[Segment]:
    """The same, if all that leaves a layer is among its outputs. The graph is cut at those."""
    uses: list[Use] = []
    spans: list[tuple[int, int]] = []
    cuts: dict[int, tuple[Tensor, int, int]] = {}

    def read_by_next(values: list[Any]) -> None:
        tensors = [value for value in values if isinstance(value, Tensor)]
        nodes = autograd_graph.reached(tensors)
        if any(autograd_graph.made_between(nodes, *span) for span in spans):
            raise _UnfitError("a value leaves a layer other than as its output")
        for key in sorted((autograd_graph.leaves(nodes) | set(map(id, tensors))) & cuts.keys()):
            uses[cuts[key][1]].needed_until[cuts[key][2]] = len(uses)

    def cut(layer: nn.Module, forward: Any, /, *args: Any, **kwargs: Any) -> Any:
        start = sequence_number()
        outputs, structure = tree_flatten(forward(*args, **kwargs))
        read_by_next([*outputs, *tree_leaves((args, kwargs))])
        spans.append((start, sequence_number()))
        for place in [place for place, each in enumerate(outputs) if is_float(each)]:
            outputs[place] = outputs[place].detach().requires_grad_()
            cuts[id(outputs[place])] = outputs[place], len(uses), place
        uses.append(Use(layer, {}))
        return structure.unflatten(outputs)

    with intercepted(layers, cut):
        value = function(batch)
    read_by_next([value])
    if not uses:
        raise _UnfitError("none of them is called")
    ordered = [Use(use.layer, dict(sorted(use.needed_until.items()))) for use in uses]
    return AnyOrderSegments(function, ordered, _outside(model, layers)).segments()
