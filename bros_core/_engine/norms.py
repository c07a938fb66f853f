"""The norm of a list of tensors, and the precision that sums need."""

from collections.abc import Iterable

import torch
from torch import Tensor


def total_norm(tensors: Iterable[Tensor]) -> float:
    norms = [torch.linalg.vector_norm(tensor.detach()).double() for tensor in tensors]
    return float(torch.linalg.vector_norm(torch.stack(norms))) if norms else 0.0


def upcast(tensor: Tensor) -> Tensor:
    """In float32 or better. Half precision cannot hold a small shift, or a small value's square."""
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))
