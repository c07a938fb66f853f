"""Attention that can be differentiated twice, which PyTorch's fused kernels cannot."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional


def unfused_attention(
    query: Tensor, key: Tensor, value: Tensor, *args: Any, **kwargs: Any
) -> Tensor:
    """`scaled_dot_product_attention`, with fewer passes over the scores than its math backend."""
    if args or kwargs.keys() - {"is_causal"} or not query.shape == key.shape == value.shape:
        return functional.scaled_dot_product_attention(query, key, value, *args, **kwargs)
    shape = query.shape
    length, size = shape[-2:]
    query, key, value = (part.reshape(-1, length, size) for part in (query, key, value))
    if kwargs.get("is_causal"):
        mask = query.new_full((length, length), -torch.inf).triu_(1)
        scores = torch.baddbmm(mask, query * size**-0.5, key.mT)
    else:
        scores = torch.bmm(query * size**-0.5, key.mT)
    return torch.bmm(scores.softmax(-1), value).view(shape)
