"""Counts the floating-point operations of matrix products and attention.

torch's own counter misses products that add in place, and the CPU's attention.
"""

from typing import Any

from bros_core._engine import TorchDispatchMode

# How many products of the scores' size each takes.
_ATTENTION = {
    "_scaled_dot_product_flash_attention_for_cpu": 2,
    "_scaled_dot_product_flash_attention_for_cpu_backward": 5,
}


class Arithmetic(TorchDispatchMode):
    operations = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__.rstrip("_")
        if name in ("mm", "bmm", "addmm", "baddbmm"):
            left, right = args[1:3] if "add" in name else args[:2]
            self.operations += 2 * left.numel() * right.shape[-1]
        elif name in _ATTENTION:
            self.operations += 2 * _ATTENTION[name] * args[0].numel() * args[0].shape[-2]
        return func(*args, **kwargs or {})
