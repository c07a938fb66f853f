"""What running one method on one case gives."""

import time
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike

from benchmarks.lds.retraining import Values
from bros_core._training import PeakMemory


class Measured(NamedTuple):
    gradients: Values
    """(variants, targets, weights). kronfluence has a variant for each damping."""
    peak_bytes: int
    """Of the process, for one target."""
    seconds: Values
    """Of one thread's work, for one target and for all."""


class Meter:
    def __init__(self) -> None:
        self._memory, self._started = PeakMemory(torch.device("cpu")), time.process_time()
        self._peak, self._marks = 0, []

    def mark(self) -> float:
        """Call it after one target, and after all."""
        self._peak = self._peak or self._memory.read()
        self._marks.append(self.seconds())
        return self._marks[-1]

    def seconds(self) -> float:
        return time.process_time() - self._started

    def leave_out(self, seconds: float) -> None:
        self._started += seconds

    def result(self, gradients: ArrayLike) -> Measured:
        return Measured(np.array(gradients, np.float64), self._peak, np.array(self._marks))
