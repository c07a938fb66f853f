"""Attention that the engine can see into, and can differentiate twice."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._engine.torch_compat import multi_head_attention_with

_MOST_BANDS, _LEAST_BAND = 4, 128


def unfused_attention(
    query: Tensor, key: Tensor, value: Tensor, *args: Any, **kwargs: Any
) -> Tensor:
    """`scaled_dot_product_attention`, with fewer passes over the scores than its math backend."""
    if args or kwargs.keys() - {"is_causal"} or not query.shape == key.shape == value.shape:
        return functional.scaled_dot_product_attention(query, key, value, *args, **kwargs)
    shape = query.shape
    length, size = shape[-2:]
    query, key, value = (part.reshape(-1, length, size) for part in (query, key, value))
    query = query * size**-0.5
    if not kwargs.get("is_causal"):
        return torch.bmm(torch.bmm(query, key.mT).softmax(-1), value).view(shape)
    if (bands := min(_MOST_BANDS, length // _LEAST_BAND)) < 2:
        return _causal(query, key, value).view(shape)
    # A band of queries needs no scores for the keys that come after it.
    mixed, end = [], 0
    for band in query.chunk(bands, 1):
        end += band.shape[1]
        mixed.append(_causal(band, key[:, :end], value[:, :end]))
    return torch.cat(mixed, 1).view(shape)


def _causal(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """The queries belong to the last of the keys' tokens."""
    rows, columns = query.shape[1], key.shape[1]
    mask = query.new_full((rows, columns), -torch.inf).triu_(1 + columns - rows)
    return torch.bmm(torch.baddbmm(mask, query, key.mT).softmax(-1), value)


def _packed_projection(query: Tensor, key: Tensor, value: Tensor, *layer: Any) -> list[Tensor]:
    """The weight is applied whole, since a slice of it could not be projected."""
    distinct = {id(part): part for part in (query, key, value)}
    made = {name: functional.linear(part, *layer).chunk(3, -1) for name, part in distinct.items()}
    return [made[id(part)][n].contiguous() for n, part in enumerate((query, key, value))]


open_multi_head_attention = multi_head_attention_with(_packed_projection)
