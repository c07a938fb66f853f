"""What it takes to run a segment twice: the same dropout masks, and no second side effect."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import compress

import torch
from torch import Tensor, nn

from bros_core._engine.overrides import eager_mode
from bros_core._engine.torch_compat import put_buffer, version

Buffer = tuple[nn.Module, str]

# A larger buffer is seldom edited, and is not worth a copy in every step.
_LARGEST_WATCHED = 2**18

_CHANGING: ContextVar[Sequence[Buffer]] = ContextVar("changing", default=())
_FINAL: ContextVar[list["_BufferCopy"]] = ContextVar("final")


class _BufferCopy:
    """A buffer as it is now. A module may edit it, or put another in its place."""

    def __init__(self, module: nn.Module, name: str) -> None:
        self.module, self.name = module, name
        self._tensor: Tensor = getattr(module, name)
        self._values = self._tensor.detach().clone()

    def has_changed(self) -> Tensor:
        """A tensor, so that one wait for the device serves many buffers."""
        now = getattr(self.module, self.name)
        if now is not self._tensor or now.shape != self._values.shape:
            return torch.ones((), dtype=torch.bool, device=self._values.device)
        return torch.ne(now, self._values).any()

    def restore(self) -> None:
        self._tensor.data.copy_(self._values)
        put_buffer(self.module, self.name, self._tensor)


class BufferWatch:
    """A model's buffers as a step begins. Some change only now and then, as a router's bias may."""

    def __init__(self, model: nn.Module, known: Sequence[Buffer]) -> None:
        self._known, self._device = set(known), next(model.parameters()).device
        self._copies: list[_BufferCopy] = []
        self._versions: dict[Buffer, tuple[int, int]] = {}
        for module in model.modules():
            for name, tensor in module.named_buffers(recurse=False):
                if tensor.numel() <= _LARGEST_WATCHED or (module, name) in self._known:
                    self._copies.append(_BufferCopy(module, name))
                else:
                    self._versions[module, name] = id(tensor), version(tensor)
        self.can_restore = True

    def newly_changed(self) -> list[Buffer]:
        """Those that are neither known to change, nor running statistics."""
        now = {buffer: getattr(*buffer) for buffer in self._versions}
        large = [b for b, own in now.items() if (id(own), version(own)) != self._versions[b]]
        self.can_restore = not large
        watched = [
            each
            for each in self._copies
            if not _tracks(each.module) and (each.module, each.name) not in self._known
        ]
        flags = [each.has_changed().to(self._device) for each in watched]
        if not (flags and torch.stack(flags).any()):
            return large
        return large + [(each.module, each.name) for each in compress(watched, flags)]

    def restore(self) -> None:
        for buffer in self._copies:
            buffer.restore()


class RandomState:
    """The global generators, and the buffers that a pass changes, when this object was made."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._cpu = torch.get_rng_state()
        self._cuda = torch.cuda.get_rng_state(device) if device.type == "cuda" else None
        self._buffers = [_BufferCopy(*buffer) for buffer in _CHANGING.get()]

    def restore(self) -> None:
        for buffer in self._buffers:
            buffer.restore()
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
def replaying(changing: Sequence[Buffer]) -> Iterator[None]:
    """Within it, a segment that runs again finds these buffers as it first did."""
    token, _ = _CHANGING.set(changing), _FINAL.set([])
    try:
        with eager_mode():
            yield
        for buffer in _FINAL.get():
            buffer.restore()
    finally:
        _CHANGING.reset(token)


def settle_buffers() -> None:
    """Have `replaying` end with its buffers as they are now, whatever is replayed meanwhile."""
    _FINAL.set([_BufferCopy(*buffer) for buffer in _CHANGING.get()])


@contextmanager
def preserved_buffers(model: nn.Module) -> Iterator[None]:
    kept = _buffer_copies(model)
    try:
        yield
    finally:
        for buffer in kept:
            buffer.restore()


def _buffer_copies(model: nn.Module) -> list[_BufferCopy]:
    owners = model.modules()
    return [
        _BufferCopy(each, name) for each in owners for name, _ in each.named_buffers(recurse=False)
    ]


@contextmanager
def without_side_effects(model: nn.Module) -> Iterator[list[Buffer]]:
    """A run that keeps no activations, and after which buffers and generators are as before.

    The list is then filled with the buffers that it changed, other than running statistics.
    """
    kept = _buffer_copies(model)
    changed: list[Buffer] = []
    discard = torch.autograd.graph.saved_tensors_hooks(lambda _: None, lambda _: torch.empty(0))
    device = next(model.parameters()).device
    try:
        with preserved_randomness(device), torch.enable_grad(), discard, eager_mode():
            yield changed
    finally:
        for buffer in kept:
            if not _tracks(buffer.module) and buffer.has_changed():
                changed.append((buffer.module, buffer.name))
            buffer.restore()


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
