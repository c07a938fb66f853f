"""Stages for a model whose layers do not simply feed each other, such as an encoder and a decoder.

Stage k runs the model's code from its start. The layers before k answer at once with what they gave
before, layer k really runs, and there the run ends. What passes between stages is every output that
a later layer or the result still needs, joined into one tensor.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_flatten

from bros_core._engine.loss import Stage
from bros_core._engine.replay import RandomState
from bros_core._engine.staging import Function, NotedError, intercepted


class Use(NamedTuple):
    """One call of a layer in the trial."""

    layer: nn.Module
    needed_until: dict[int, int]
    """By the place of a tensor among its outputs, the last call that reads it."""


class _Noted(NamedTuple):
    structure: Any
    outputs: list[Any]
    """With a meta tensor for each tensor of floats."""
    state: RandomState


def is_float(value: object) -> bool:
    return isinstance(value, Tensor) and value.is_floating_point()


class Restaging:
    """Holds what earlier stages noted, so it serves one chain at a time."""

    def __init__(self, function: Function, uses: Sequence[Use], statistics: list[Tensor]) -> None:
        """`statistics` are the running ones outside the layers, which a rerun must not move."""
        self._function, self._uses, self._statistics = function, uses, statistics
        self._device = next(uses[0].layer.parameters()).device
        self._noted: list[_Noted] = []
        self._start: Any = None
        self._state = RandomState(self._device)

    def stages(self) -> list[Stage]:
        return [Stage(partial(self._run, index)) for index in range(len(self._uses) + 1)]

    def _run(self, index: int, carried: Any) -> Tensor:
        if index == 0:
            self._start, self._state = carried, RandomState(self._device)
            carried = torch.zeros((), device=self._device)
        del self._noted[index:]
        done, last = len(self._noted), index == len(self._uses)
        if done < index and not last:
            # This batch has departed from the trial's order, so the last stage does the rest.
            return carried  # type: ignore[no-any-return]
        known, calls = self._unpack(carried, done), 0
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
                carried = self._note(forward(*args, **kwargs), known)
            raise NotedError

        self._state.restore()
        with suppress(NotedError), intercepted([use.layer for use in self._uses], answer):
            result = self._function(self._start)
        return result if last else carried

    def _repeat(self, number: int, known: dict[tuple[int, int], Tensor]) -> Any:
        structure, outputs, state = self._noted[number]
        state.restore()

        def output(place: int, noted: Any) -> Any:
            if (number, place) in known or not is_float(noted):
                return known.get((number, place), noted)
            return torch.zeros((), dtype=noted.dtype, device=self._device).expand(noted.shape)

        return structure.unflatten([output(*each) for each in enumerate(outputs)])

    def _note(self, output: Any, known: dict[tuple[int, int], Tensor]) -> Tensor:
        outputs, structure = tree_flatten(output)
        known |= {(len(self._noted), place): each for place, each in enumerate(outputs)}
        shapes = [torch.empty_like(x, device="meta") if is_float(x) else x for x in outputs]
        self._noted.append(_Noted(structure, shapes, RandomState(self._device)))
        needed = [known[key] for key in self._needed(len(self._noted))]
        return needed[0] if len(needed) == 1 else torch.cat([each.flatten() for each in needed])

    def _needed(self, done: int) -> list[tuple[int, int]]:
        uses = enumerate(self._uses[:done])
        return [(n, place) for n, use in uses for place, k in use.needed_until.items() if k >= done]

    def _unpack(self, carried: Tensor, done: int) -> dict[tuple[int, int], Tensor]:
        shapes = {key: self._noted[key[0]].outputs[key[1]] for key in self._needed(done)}
        if len(shapes) < 2:
            return dict.fromkeys(shapes, carried)
        parts = zip(shapes, carried.split([like.numel() for like in shapes.values()]), strict=True)
        return {key: part.view(shapes[key].shape).to(shapes[key].dtype) for key, part in parts}
