"""Separate random streams from one seed, so that every solver sees the same data."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, get_args

import numpy as np
import torch

from bros_core._engine import RandomState, seeded

Stream = Literal[
    "split",
    "noise",
    "model",
    "train",
    "validation",
    "augment",
    "dropout",
    "projectors",
    "probes",
    "forest",
    "folds",
    "landmarks",
    "rounding",
]


def stream_seed(seed: int, stream: Stream, index: int = 0) -> int:
    sequence = np.random.SeedSequence(seed, spawn_key=(get_args(Stream).index(stream), index))
    return int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1))


def stream_rng(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(stream_seed(seed, stream, index))


class _State:
    def __init__(self, device: torch.device) -> None:
        self._torch, self._python = RandomState(device), random.getstate()
        self._numpy = np.random.get_state()

    def restore(self) -> None:
        self._torch.restore()
        random.setstate(self._python)
        np.random.set_state(self._numpy)


class GlobalStream:
    """A state of its own for the global generators, for one part of a user's program."""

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
