"""Segments for a model whose layers do not simply feed each other, such as an encoder-decoder.

Segment k runs the model's code from its start. The layers before k answer at once with what they
gave before, layer k really runs, and there the run ends. What passes between segments is every
output that a later layer or the result still needs, joined into one tensor.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from bros_core._engine.checkpointing.replay import RandomState
from bros_core._engine.checkpointing.sequential import (
    Function,
    Recording,
    StopForwardError,
    intercepted,
)
from bros_core._engine.micro_batches import Segment
from bros_core._engine.torch_compat import tree_flatten


class Use(NamedTuple):
    """One call of a layer in the traced batch."""

    layer: nn.Module
    needed_until: dict[int, int]
    """By the place of a tensor among its outputs, the last call that reads it."""


class _Recorded(NamedTuple):
    structure: Any
    outputs: list[Any]
    """With a meta tensor for each tensor of floats."""
    state: RandomState


def is_float(value: object) -> bool:
    return isinstance(value, Tensor) and value.is_floating_point()


class AnyOrderSegments(Recording):
    """Holds what earlier segments recorded."""

    def __init__(self, function: Function, uses: Sequence[Use], statistics: list[Tensor]) -> None:
        """`statistics` are the running ones outside the layers, which a rerun must not move."""
        self._function, self._uses, self._statistics = function, uses, statistics
        self._device = next(uses[0].layer.parameters()).device
        self._recorded: list[_Recorded] = []
        self._start: Any = None
        self._state = RandomState(self._device)

    def segments(self) -> list[Segment]:
        runs = (partial(self._run, index) for index in range(len(self._uses) + 1))
        return [Segment(run, suspend=self.suspend) for run in runs]

    def _run(self, index: int, carried: Any) -> Tensor:
        if index == 0:
            self._start, self._state = carried, RandomState(self._device)
            carried = torch.zeros((), device=self._device)
        self._recorded = self._recorded[:index]
        done, last = len(self._recorded), index == len(self._uses)
        if done < index and not last:
            # This batch has departed from the traced order, so the last segment does the rest.
            return carried  # type: ignore[no-any-return]
        known, calls, with_graph = self._unpack(carried, done), 0, torch.is_grad_enabled()
        statistics = [each.clone() for each in self._statistics] if done else []

        def answer(layer: nn.Module, forward: Any, /, *args: Any, **kwargs: Any) -> Any:
            nonlocal calls, carried
            number, calls = calls, calls + 1
            if number < done:
                for each, before in zip(self._statistics, statistics, strict=True):
                    each.data.copy_(before)
                return self._repeat(number, known)
            if last:
                return forward(*args, **kwargs)
            if layer is self._uses[number].layer:
                output = forward(*args, **kwargs)
                # The caller may have gradients off here, yet what earlier layers gave needs them.
                with torch.set_grad_enabled(with_graph):
                    carried = self._record(output, known)
            raise StopForwardError

        self._state.restore()
        with suppress(StopForwardError), intercepted([use.layer for use in self._uses], answer):
            result = self._function(self._start)
        return result if last else carried

    def _repeat(self, number: int, known: dict[tuple[int, int], Tensor]) -> Any:
        structure, outputs, state = self._recorded[number]
        state.restore()

        def output(place: int, recorded: Any) -> Any:
            if (number, place) in known or not is_float(recorded):
                return known.get((number, place), recorded)
            return torch.zeros((), dtype=recorded.dtype, device=self._device).expand(recorded.shape)

        return structure.unflatten([output(*each) for each in enumerate(outputs)])

    def _record(self, output: Any, known: dict[tuple[int, int], Tensor]) -> Tensor:
        outputs, structure = tree_flatten(output)
        known |= {(len(self._recorded), place): each for place, each in enumerate(outputs)}
        shapes = [torch.empty_like(x, device="meta") if is_float(x) else x for x in outputs]
        self._recorded.append(_Recorded(structure, shapes, RandomState(self._device)))
        needed = [known[key] for key in self._needed(len(self._recorded))]
        return needed[0] if len(needed) == 1 else torch.cat([each.flatten() for each in needed])

    def _needed(self, done: int) -> list[tuple[int, int]]:
        uses = enumerate(self._uses[:done])
        return [(n, place) for n, use in uses for place, k in use.needed_until.items() if k >= done]

    def _unpack(self, carried: Tensor, done: int) -> dict[tuple[int, int], Tensor]:
        shapes = {key: self._recorded[key[0]].outputs[key[1]] for key in self._needed(done)}
        if len(shapes) < 2:
            return dict.fromkeys(shapes, carried)
        parts = zip(shapes, carried.split([like.numel() for like in shapes.values()]), strict=True)
        return {key: part.view(shapes[key].shape).to(shapes[key].dtype) for key, part in parts}
