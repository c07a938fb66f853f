"""Every use of a name that is private to torch. If a new torch breaks BROS, look here first."""

import sys
from types import FunctionType
from typing import Any

import torch
from torch import Tensor, distributed, nn
from torch.nn import functional
from torch.utils import _python_dispatch, checkpoint
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map, tree_map_only

__all__ = ["tree_flatten", "tree_leaves", "tree_map", "tree_map_only"]

ITEM = torch.ops.aten._local_scalar_dense.default
"""The operator behind `Tensor.item`."""
SHALLOW_COPY_CHECK = "_has_compatible_shallow_copy_type"
"""What `Module.to` asks of a parameter before it replaces its data."""
# torch 2.14 calls a second one that ends in `_impl`.
CHECKPOINT_HOOK_SETTERS = [n for n in vars(checkpoint) if "without_reentrant_generator" in n]
"""The functions in `torch.utils.checkpoint` that set up its non-reentrant form."""

without_subclass_overrides = torch._C.DisableTorchFunctionSubclass


def sequence_number() -> int:
    """Every autograd node that is made from now on has a number of at least this."""
    number: int = torch.autograd._get_sequence_nr()  # type: ignore[attr-defined]
    return number


def node_number(node: Any) -> int:
    number: int = node._sequence_nr()
    return number


def view_base(tensor: Tensor) -> Tensor:
    """The tensor that this is a view of, or itself."""
    return tensor if tensor._base is None else tensor._base


def is_zero_tensor(tensor: Tensor) -> bool:
    """Autograd's stand-in for zeros, which has no storage."""
    return tensor._is_zerotensor()


def version(tensor: Tensor) -> int:
    """It grows with each edit in place, other than through `data`."""
    return tensor._version


def gradient_hooks(tensor: Tensor) -> list[Any]:
    """Those from `register_hook`."""
    return list((tensor._backward_hooks or {}).values())


def has_post_accumulate_hooks(tensor: Tensor) -> bool:
    return bool(tensor._post_accumulate_grad_hooks)


def custom_function(node: Any) -> type | None:
    """The `autograd.Function` that made this node, if one did."""
    return getattr(node, "_forward_cls", None)


def mutates_arguments(operator: Any) -> bool:
    return bool(operator._schema.is_mutable)


def put_buffer(module: nn.Module, name: str, tensor: Tensor) -> None:
    """Without the hooks that an assignment would call."""
    module._buffers[name] = tensor


def may_have_compiled_code() -> bool:
    """Asking the compiler itself would import it, which takes seconds."""
    return "torch._dynamo" in sys.modules


def has_fast_bf16() -> bool:
    """Whether this CPU has kernels for it."""
    return torch.backends.mkldnn.is_available() and bool(
        torch.ops.mkldnn._is_mkldnn_bf16_supported()
    )


def abort_process_group() -> None:
    distributed.distributed_c10d._abort_process_group()


def multi_head_attention_with(packed_projection: Any) -> Any:
    """PyTorch's own code, without the check that hands a whole call to a mode unseen."""
    function = functional.multi_head_attention_forward
    own = {"has_torch_function": lambda _: False, "_in_projection_packed": packed_projection}
    return FunctionType(function.__code__, function.__globals__ | own, None, function.__defaults__)


class TorchDispatchMode(_python_dispatch.TorchDispatchMode):
    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Otherwise torch imports its compiler, for seconds. The engine never compiles."""
        return False
