"""The norm of a list of tensors."""

from collections.abc import Iterable

import torch
from torch import Tensor


def total_norm(tensors: Iterable[Tensor]) -> float:
    norms = [torch.linalg.vector_norm(tensor.detach()).double() for tensor in tensors]
    return float(torch.linalg.vector_norm(torch.stack(norms))) if norms else 0.0
