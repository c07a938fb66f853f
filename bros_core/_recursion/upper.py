"""The upper variable x and its moving-average hypergradient h."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._engine import total_norm
from bros_core._spec import UpperRule

_RMS_DECAY = 0.99
_EPSILON = 1e-12


class UpperStep:
    """With `normalized`, h is divided by one running RMS of the hypergradient's entries.

    The raw hypergradient's size depends on the batch size, the data's scale and the model,
    so no fixed α suits two problems. Zeros are left out of the RMS: they are the entries that
    the batch did not touch. `adam` keeps an RMS for each entry, which suits an x that is a network.
    """

    SAVED: ClassVar = {
        "average": "average",
        "squares": "_squares",
        "entries": "_entries",
        "entry_squares": "_entry_squares",
    }

    def __init__(
        self,
        variables: Sequence[Tensor],
        rule: UpperRule,
        lr_scale: float,
        project: Callable[[], None] = lambda: None,
    ) -> None:
        self._project = project
        self._variables, self._rule, self._lr_scale = variables, rule, lr_scale
        self.average = [torch.zeros_like(variable) for variable in variables]
        self._squares = self._entries = 0.0
        self._entry_squares = [torch.zeros_like(x) for x in variables if rule == "adam"]

    def step(self, size: float) -> None:
        if self._rule == "normalized" and self._squares > 0:
            size *= self._lr_scale * (self._entries / self._squares) ** 0.5
        for index, variable in enumerate(self._variables):
            change = self.average[index] * size
            if self._rule == "adam" and self._entries:
                change /= (self._entry_squares[index] / self._entries).sqrt_().add_(_EPSILON)
            variable.sub_(change)
        self._project()

    def observe(self, hypergradient: Sequence[Tensor], share: float) -> None:
        for average, newest in zip(self.average, hypergradient, strict=True):
            average.lerp_(newest, share)
            # An untouched entry decays into the subnormal range, where CPUs are very slow.
            average.masked_fill_(average.abs() < 1e3 * torch.finfo(average.dtype).tiny, 0)
        if self._rule == "adam":
            for squares, newest in zip(self._entry_squares, hypergradient, strict=True):
                squares.mul_(_RMS_DECAY).addcmul_(newest, newest)
            self._entries = _RMS_DECAY * self._entries + 1
        elif self._rule == "normalized":
            entries = int(sum(newest.count_nonzero() for newest in hypergradient))
            self._squares = _RMS_DECAY * self._squares + total_norm(hypergradient) ** 2
            self._entries = _RMS_DECAY * self._entries + entries
