"""Keeps what one part of a user's program draws from the global generators from the others."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch

from bros_core._engine import RandomState, seeded


class _State:
    def __init__(self, device: torch.device) -> None:
        self._torch, self._python = RandomState(device), random.getstate()
        self._numpy = np.random.get_state()

    def restore(self) -> None:
        self._torch.restore()
        random.setstate(self._python)
        np.random.set_state(self._numpy)


class GlobalStream:
    """A state of its own for the global generators of torch, NumPy and Python."""

    def __init__(self, seed: int, device: torch.device) -> None:
        self._device, outer = device, _State(device)
        with seeded(seed, device):
            random.seed(seed)
            np.random.seed(seed % 2**32)
            self._state = _State(device)
        outer.restore()

    @contextmanager
    def active(self) -> Iterator[None]:
        outer = _State(self._device)
        self._state.restore()
        try:
            yield
        finally:
            self._state = _State(self._device)
            outer.restore()
