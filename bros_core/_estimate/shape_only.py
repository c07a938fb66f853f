"""Runs torch code on tensors that have no values and take no memory, and counts their bytes.

The meta device would not do: attention, autocast and generators behave differently there, and no
number can be read from it. These are CPU tensors that all lie on one mapping of unwritable zeros.
"""

import mmap
import warnings
import weakref
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from bros_core._engine import (
    ITEM,
    TorchDispatchMode,
    is_zero_tensor,
    mutates_arguments,
    tree_leaves,
    tree_map_only,
)

# Up to this many bytes a tensor is really computed, so that code can branch on masks and sizes.
_SMALL = 2**14

Call = tuple[Any, Any, tuple[str, ...]]
"""An operation's arguments by place, and the values and names of the others."""


class Shape(NamedTuple):
    size: torch.Size
    stride: tuple[int, ...]
    dtype: torch.dtype


class _Value(NamedTuple):
    kind: type
    """Since 1 and 1.0 are equal."""
    value: Any


class ShapeOnlyMode(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.live = self.peak = 0
        self._counted: dict[int, bool] = {}
        """By a live storage's id, whether it is shape-only."""

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if is_view(func):
            return self._count(func(*args, **kwargs), shape_only=False)
        tensors: list[Tensor] = []
        call = describe_call(args, kwargs, tensors)
        shape_only = any(self._counted.get(_key(tensor)) for tensor in tensors)
        if shape_only and func is ITEM:
            # Not zero, or steps would be skipped for their want of length.
            return 1.0 if args[0].is_floating_point() else func(*args)
        plan, size = _plan(func, call)
        if plan is None or (not shape_only and size <= _SMALL):
            return self._count(func(*args, **kwargs), shape_only=False)
        return self._count(_build(plan, tensors), shape_only=True)

    def _count(self, result: Any, shape_only: bool) -> Any:
        for tensor in [result] if isinstance(result, Tensor) else tree_leaves(result):
            if isinstance(tensor, Tensor) and not is_zero_tensor(tensor):
                storage = tensor.untyped_storage()
                if (key := id(storage)) not in self._counted:
                    self.live += storage.nbytes()
                    weakref.finalize(storage, self._release, key, storage.nbytes())
                self._counted[key] = shape_only or self._counted.get(key, False)
        self.peak = max(self.peak, self.live)
        return result

    def _release(self, key: int, size: int) -> None:
        self.live -= size
        del self._counted[key]


def is_view(func: Any) -> bool:
    return bool(func.is_view or torch.Tag.inplace_view in func.tags)


def _key(tensor: Tensor) -> int:
    return 0 if is_zero_tensor(tensor) else id(tensor.untyped_storage())


def describe_call(args: Any, kwargs: dict[str, Any], tensors: list[Tensor]) -> Call:
    """Its tensors are added to `tensors`."""
    return _describe(args, tensors), _describe(list(kwargs.values()), tensors), tuple(kwargs)


def _describe(value: Any, tensors: list[Tensor]) -> Any:
    """In a form that can be hashed, so that like layers share their plans."""
    if isinstance(value, Tensor):
        tensors.append(value)
        return Shape(value.shape, value.stride(), value.dtype)
    if isinstance(value, list | tuple):
        return tuple(_describe(item, tensors) for item in value)
    if isinstance(value, torch.device):
        return torch.device("meta")
    return None if isinstance(value, torch.Generator) else _Value(type(value), value)


def on_meta(shape: Shape) -> Tensor:
    return torch.empty_strided(*shape[:2], dtype=shape.dtype, device="meta")


def rebuilt(described: Any, tensor: Callable[[Shape], Tensor], device: str) -> Any:
    if isinstance(described, Shape):
        return tensor(described)
    if isinstance(described, _Value):
        return described.value
    if isinstance(described, torch.device):
        return torch.device(device)
    if type(described) is tuple:
        return [rebuilt(item, tensor, device) for item in described]
    return described


def bound(func: Any, call: Call, tensor: Callable[[Shape], Tensor], device: str) -> partial[Any]:
    """The operation, ready to run on new tensors of the same shapes."""
    args, values = rebuilt(call[:2], tensor, device)
    return partial(func, *args, **dict(zip(call[2], values, strict=True)))


@cache
def _plan(func: Any, call: Call) -> tuple[Any, int]:
    """For each output, its place among the inputs or a meta tensor, and the new bytes.

    The plan is None where only a real run can tell, as for a view or a shape that values decide.
    """
    run = bound(func, call, on_meta, "meta")
    inputs = [x for x in tree_leaves((run.args, [*run.keywords.values()])) if isinstance(x, Tensor)]
    try:
        result = run()
    except RuntimeError:
        if mutates_arguments(func):
            raise
        return None, 0
    places, storages = {id(x): place for place, x in enumerate(inputs)}, set(map(_key, inputs))
    fresh = [x for x in tree_leaves(result) if x is not None and id(x) not in places]
    if any(not isinstance(x, Tensor) or _key(x) in storages for x in fresh):
        return None, 0
    plan = tree_map_only(Tensor, lambda x: places.get(id(x), x), result)
    return [] if plan is None else plan, sum(x.nbytes for x in fresh)


def _build(plan: Any, inputs: list[Tensor]) -> Any:
    if isinstance(plan, list | tuple):
        return type(plan)(_build(each, inputs) for each in plan) or None
    if not isinstance(plan, Tensor):
        return None if plan is None else inputs[plan]
    size = max(1, plan.untyped_storage().nbytes())
    zeros = torch.frombuffer(_zeros(size.bit_length()), dtype=torch.uint8, count=size)
    empty = torch.empty(0, dtype=plan.dtype)
    return empty.set_(zeros.untyped_storage(), 0, plan.shape, plan.stride())


@cache
def _zeros(bits: int) -> mmap.mmap:
    warnings.filterwarnings("ignore", "The given buffer is not writable")
    return mmap.mmap(-1, 2**bits, flags=mmap.MAP_PRIVATE, prot=mmap.PROT_READ)
