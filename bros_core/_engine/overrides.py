"""Overrides, for the length of a pass, what a model or its caller does that would spoil it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any

import torch
from torch.utils import checkpoint

from bros_core._engine.torch_compat import CHECKPOINT_HOOK_SETTERS, may_have_compiled_code


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    own = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, own)


def _call(function: Callable[..., Any], _keep_randomness: bool, *args: Any) -> Any:
    return function(*args)


def _no_hooks(*args: Any, **kwargs: Any) -> Iterator[None]:
    yield


@contextmanager
def eager_mode() -> Iterator[None]:
    """Run compiled code eagerly, and checkpointed code once.

    Both would run parts of the model out of the engine's sight. Segments do its work.
    """
    with ExitStack() as stack:
        if may_have_compiled_code():
            stack.enter_context(torch.compiler.set_stance("force_eager"))
        reentrant = SimpleNamespace(apply=_call)
        stack.enter_context(_replaced(checkpoint, "CheckpointFunction", reentrant))
        for name in CHECKPOINT_HOOK_SETTERS:
            stack.enter_context(_replaced(checkpoint, name, _no_hooks))
        yield


def without_cudnn(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with _replaced(torch.backends.cudnn, "enabled", False):
        return function(*args, **kwargs)


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """No TF32 and none of the caller's autocast, whose rounding would drown a difference."""
    backends: Any = torch.backends
    with ExitStack() as stack:
        if hasattr(backends.cudnn, "conv"):
            on_gpu = backends.cuda.matmul, backends.cudnn.conv, backends.cudnn.rnn
            for each in (*on_gpu, backends.mkldnn.matmul, backends.mkldnn.conv):
                stack.enter_context(_replaced(each, "fp32_precision", "ieee"))
        else:  # Before torch 2.9.
            for each in (backends.cuda.matmul, backends.cudnn):
                stack.enter_context(_replaced(each, "allow_tf32", False))
        if torch.amp.autocast_mode.is_autocast_available(device.type):
            stack.enter_context(torch.autocast(device.type, enabled=False))
        yield
