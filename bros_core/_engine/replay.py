"""What it takes to run a stage twice: the same dropout masks, and no second side effect."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import nn


class RandomState:
    """The global generators' state when this object was made."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._cpu = torch.get_rng_state()
        self._cuda = torch.cuda.get_rng_state(device) if device.type == "cuda" else None

    def restore(self) -> None:
        torch.set_rng_state(self._cpu)
        if self._cuda is not None:
            torch.cuda.set_rng_state(self._cuda, self._device)


@contextmanager
def preserved_randomness(device: torch.device) -> Iterator[None]:
    state = RandomState(device)
    try:
        yield
    finally:
        state.restore()


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the global generators, and hand the caller's state back afterwards."""
    with preserved_randomness(device):
        torch.default_generator.manual_seed(seed)
        if device.type == "cuda":
            with torch.cuda.device(device):
                torch.cuda.manual_seed(seed)
        yield


def _tracks(module: nn.Module) -> bool:
    return getattr(module, "track_running_stats", False)


def running_statistics(model: nn.Module) -> set[int]:
    """The ids of the buffers that normalisation layers update as they run."""
    return {
        id(buffer)
        for module in model.modules()
        if _tracks(module)
        for buffer in module.buffers(recurse=False)
    }


@contextmanager
def evaluating(model: nn.Module, *, batch_statistics: bool = False) -> Iterator[None]:
    """Evaluation mode, after which each module returns to the mode that it had.

    With `batch_statistics`, layers that keep running statistics stay as they are.
    """
    training = [m for m in model.modules() if m.training and not (batch_statistics and _tracks(m))]
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in training:
            module.training = True
