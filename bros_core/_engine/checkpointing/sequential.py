"""Splits a function that calls a user's model into segments, at the model's repeated layers.

The model's code is not ours to cut, so it is run twice with those layers stubbed out. The first
segment runs it up to them, and records each layer's arguments. Each recorded call is then a
segment. The last segment runs it again, with the layers answering at once with the final hidden
state.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from bros_core._engine.checkpointing.replay import RandomState
from bros_core._engine.micro_batches import Segment
from bros_core._engine.torch_compat import tree_map

Function = Callable[[Any], Tensor]


class Call(NamedTuple):
    """A layer's call, without the hidden state that is its first argument."""

    layer: nn.Module
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


@contextmanager
def intercepted(layers: Sequence[nn.Module], handler: Callable[..., Any]) -> Iterator[None]:
    """A layer's call becomes `handler(layer, its forward, *args, **kwargs)`."""
    own = {layer: vars(layer).get("forward") for layer in layers}
    for layer in own:
        layer.forward = partial(handler, layer, layer.forward)
    try:
        yield
    finally:
        for layer, forward in own.items():
            del layer.forward
            if forward:
                layer.forward = forward


def hidden_of(output: Any) -> Any:
    return output[0] if isinstance(output, tuple) and output else output


def _fresh(arguments: Any) -> Any:
    """A layer may add to what it is given, such as a cache of keys and values."""
    return tree_map(
        lambda v: v if isinstance(v, Tensor | nn.Module) else copy.deepcopy(v), arguments
    )


class StopForwardError(Exception):
    """Ends a segment's run of the model's code."""


class Recording:
    """Its attributes are about one micro-batch. A run replaces them, and never edits them."""

    def suspend(self) -> Callable[[], None]:
        return partial(vars(self).update, dict(vars(self)))


class SequentialSegments(Recording):
    """Holds what the first segment recorded."""

    def __init__(
        self, function: Function, layers: Sequence[nn.Module], outputs: int | None
    ) -> None:
        """`outputs` is the length of the tuple that a layer returns, if it returns one."""
        self._function, self._layers, self._outputs = function, layers, outputs
        self._device = next(layers[0].parameters()).device
        self._calls: list[Call] = []
        self._start: Any = None
        self._randomness = RandomState(self._device)

    def segments(self) -> list[Segment]:
        middle = (Segment(partial(self._layer, index)) for index in range(len(self._layers)))
        return [Segment(self._enter, suspend=self.suspend), *middle, Segment(self._leave)]

    def _answer(self, hidden: Tensor) -> Any:
        return hidden if self._outputs is None else (hidden, *[None] * (self._outputs - 1))

    def _enter(self, start: Any) -> Tensor:
        self._start, self._randomness, self._calls = start, RandomState(self._device), []
        seen: list[Tensor] = []
        states = [self._randomness]

        def record(layer: nn.Module, _: Any, /, *args: Any, **kwargs: Any) -> Any:
            # Whatever departs from one layer feeding the next is left to the last segment.
            if not args or not isinstance(args[0], Tensor) or (seen and args[0] is not seen[0]):
                raise StopForwardError
            seen.append(args[0])
            states.append(RandomState(self._device))
            self._calls.append(Call(layer, *_fresh((args[1:], kwargs))))
            if len(seen) == len(self._layers):
                raise StopForwardError
            return self._answer(args[0])

        with suppress(StopForwardError), intercepted(self._layers, record):
            self._function(start)
        states[-1].restore()
        return seen[0] if seen else torch.zeros((), device=self._device)

    def _layer(self, index: int, hidden: Tensor) -> Tensor:
        if index >= len(self._calls):
            return hidden
        layer, *arguments = self._calls[index]
        args, kwargs = _fresh(arguments)
        output: Tensor = hidden_of(layer.forward(hidden, *args, **kwargs))
        return output

    def _leave(self, hidden: Tensor) -> Tensor:
        left, resumed = len(self._calls), RandomState(self._device)

        def answer(_: nn.Module, forward: Any, /, *args: Any, **kwargs: Any) -> Any:
            nonlocal left
            if not left:
                return forward(*args, **kwargs)
            left -= 1
            if not left:
                resumed.restore()
            return self._answer(hidden)

        self._randomness.restore()
        with intercepted(self._layers, answer):
            return self._function(self._start)
