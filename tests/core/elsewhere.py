"""Stands in for a GPU: the meta device, with each tensor's values kept aside on the CPU.

As on a GPU, mixing its tensors with the CPU's is an error, and numpy cannot read them.
"""

import weakref
from collections import Counter
from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

META = torch.device("meta")
aten = torch.ops.aten
_MAY_MIX = {aten.copy_, aten.index, aten.index_put_, aten.index_put, aten._index_put_impl_}
# On CUDA these wait for the device, to learn a value or a size.
_WAITING = {aten._local_scalar_dense, aten._linalg_check_errors, aten.nonzero, aten.equal}
_WAITING |= {aten.masked_select, aten._unique2, aten.bincount}


class _Values(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self._storages, self.waits = {}, Counter()

    def _real(self, value):
        if isinstance(value, torch.device) and value == META:
            return torch.device("cpu")
        if not isinstance(value, torch.Tensor) or not value.is_meta or value._is_zerotensor():
            return value
        storage = self._storages[id(value.untyped_storage())]
        real = torch.empty(0, dtype=value.dtype)
        real = real.set_(storage, value.storage_offset(), value.shape, value.stride())
        return real.conj() if value.is_conj() else real

    def _held(self, real):
        size = real.untyped_storage().nbytes() // real.element_size()
        shell = torch.empty(size, dtype=real.dtype, device=META)
        shell.as_strided_(real.shape, real.stride(), real.storage_offset())
        self._storages[key := id(shell.untyped_storage())] = real.untyped_storage()
        weakref.finalize(shell.untyped_storage(), self._storages.pop, key)
        return shell

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, op = kwargs or {}, func.overloadpacket
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        there, target = any(x.is_meta for x in tensors), kwargs.get("device")
        viewing = func.is_view or torch.Tag.inplace_view in func.tags or op is aten._unsafe_view
        if viewing or not (there or target == META):
            return func(*args, **kwargs)
        assert kwargs.get("generator") is None, f"{func} was given a CPU's generator"
        if there and op not in _MAY_MIX:
            assert all(x.is_meta or not x.ndim for x in tensors), f"{func} mixes devices"
        leaves = target not in (None, META) or (op is aten.copy_ and not args[0].is_meta)
        self.waits[op] += leaves or op in _WAITING
        real_args, real_kwargs = tree_map(self._real, (args, kwargs))
        reals = [x for x in tree_leaves((real_args, real_kwargs)) if isinstance(x, torch.Tensor)]
        given = {id(real): own for real, own in zip(reals, tensors, strict=True)}

        def returned(value):
            if not isinstance(value, torch.Tensor) or id(value) in given:
                return given.get(id(value), value)
            return value if leaves else self._held(value)

        return tree_map(returned, func(*real_args, **real_kwargs))


class _Literals(TorchFunctionMode):
    """torch drops the values of lists that it is asked to put on the meta device."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == META:
            return func(*args, **kwargs | {"device": None}).to(META)
        if func is torch.Tensor.new_tensor and args[0].is_meta:
            return torch.tensor(args[1], dtype=args[0].dtype).to(META)
        if func is torch.Tensor.__getitem__ and args[0].is_meta:
            index = args[1] if isinstance(args[1], tuple) else args[1:]
            return args[0][tuple(torch.tensor(i) if isinstance(i, list) else i for i in index)]
        return func(*args, **kwargs)


@contextmanager
def elsewhere():
    """Yields a count of the operations that would wait for a GPU."""
    with _Values() as values, _Literals():
        yield values.waits
