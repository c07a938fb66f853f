"""The upper variable x and its moving-average hypergradient h."""

from collections.abc import Sequence

import torch
from torch import Tensor

from bros_core._engine.norms import total_norm

_RMS_DECAY = 0.99


class UpperStep:
    """With `normalized`, h is divided by one running RMS of the hypergradient's entries.

    The raw hypergradient's size depends on the batch size, the data's scale and the model,
    so no fixed α suits two problems. Zeros are left out of the RMS: they are the entries that
    the batch did not touch.
    """

    def __init__(self, variables: Sequence[Tensor], normalized: bool, pace: float) -> None:
        self._variables, self._normalized, self._pace = variables, normalized, pace
        self.average = [torch.zeros_like(variable) for variable in variables]
        self._squares = self._entries = 0.0

    def step(self, size: float) -> None:
        if self._normalized and self._squares > 0:
            size *= self._pace * (self._entries / self._squares) ** 0.5
        for variable, average in zip(self._variables, self.average, strict=True):
            variable.sub_(average * size)

    def observe(self, hypergradient: Sequence[Tensor], share: float) -> None:
        for average, newest in zip(self.average, hypergradient, strict=True):
            average.lerp_(newest, share)
            # An untouched entry decays into the subnormal range, where CPUs are very slow.
            average.masked_fill_(average.abs() < 1e3 * torch.finfo(average.dtype).tiny, 0)
        if self._normalized:
            entries = sum(int(newest.count_nonzero()) for newest in hypergradient)
            self._squares = _RMS_DECAY * self._squares + total_norm(hypergradient) ** 2
            self._entries = _RMS_DECAY * self._entries + entries
