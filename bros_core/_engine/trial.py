"""Decides, from a trial on one batch, whether a user's model can be split into stages."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves

from bros_core._engine.loss import Stage
from bros_core._engine.replay import preserved_randomness, running_statistics
from bros_core._engine.staging import Function, Staging, hidden_of, intercepted

logger = logging.getLogger(__name__)


class _UnfitError(Exception):
    pass


def find_stages(model: nn.Module, function: Function, batch: Any, name: str) -> list[Stage]:
    """Stages that compute `function`, which calls `model`. One stage, if in any doubt."""
    path, layers = _repeated_layers(model)
    if not layers:
        logger.info("%s is one stage, with no recomputation: there is no list of like layers", name)
        return [Stage(function)]
    try:
        if running_statistics(model) - running_statistics(nn.ModuleList(layers)):
            raise _UnfitError("running statistics outside them would move twice")
        with _untouched(model):
            expected, outputs = _trace(function, layers, batch)
        stages = Staging(function, layers, outputs).stages()
        with _untouched(model):
            found = batch
            for stage in stages:
                found = stage.run(found).detach().requires_grad_()
        if not torch.allclose(found, expected, rtol=1e-4, atol=0, equal_nan=True):
            raise _UnfitError("the result changes when they run apart")
    except Exception as error:
        # An error of the user's own comes up again in the first step.
        logger.info("%s is one stage, with no recomputation of '%s': %s", name, path, error)
        return [Stage(function)]
    logger.info("%s recomputes the %d layers of '%s' one at a time", name, len(layers), path)
    return stages


def _repeated_layers(model: nn.Module) -> tuple[str, list[nn.Module]]:
    """The largest container of two or more composite modules of one class."""

    def size(module: nn.Module) -> int:
        return sum(parameter.numel() for parameter in module.parameters())

    candidates = [
        (size(module), path, layers)
        for path, module in model.named_modules()
        if isinstance(module, nn.ModuleList | nn.Sequential)
        and len(layers := list(module)) > 1
        and all(
            type(layer) is type(layers[0]) and any(map(size, layer.children())) for layer in layers
        )
    ]
    return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else ("", [])


@contextmanager
def _untouched(model: nn.Module) -> Iterator[None]:
    """A run that keeps no activations, and after which buffers and generators are as before."""
    buffers = [(buffer, buffer.clone()) for buffer in model.buffers()]
    discard = torch.autograd.graph.saved_tensors_hooks(lambda _: None, lambda _: torch.empty(0))
    try:
        with preserved_randomness(next(model.parameters()).device), torch.enable_grad(), discard:
            yield
    finally:
        for buffer, value in buffers:
            buffer.data.copy_(value)


def _trace(
    function: Function, layers: Sequence[nn.Module], batch: Any
) -> tuple[Tensor, int | None]:
    """The function's value, and the length of a layer's tuple of outputs.

    The graph is cut before and after each layer. The value must then reach none of the cuts but
    the last, or a gradient takes some path, such as an auxiliary loss, that stages would lose.
    """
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
    if not cuts or not _leaves(value).isdisjoint(map(id, cuts[:-1])):
        raise _UnfitError("the result does not depend on their last output alone")
    return value.detach(), outputs


def _leaves(value: Tensor) -> set[int]:
    """The ids of the leaf tensors that gradients of `value` would reach."""
    seen, waiting = set(), [value.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting.extend(following for following, _ in node.next_functions)
    return {id(node.variable) for node in seen if hasattr(node, "variable")}
