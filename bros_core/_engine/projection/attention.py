"""Attention that the engine can see into, and can differentiate twice."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._engine.fused.backward_mode import BackwardMode
from bros_core._engine.fused.recomputed import recomputed
from bros_core._engine.torch_compat import multi_head_attention_with

_MOST_BANDS, _LEAST_BAND = 4, 128


def unfused_attention(
    mode: BackwardMode, query: Tensor, key: Tensor, value: Tensor, *args: Any, **kwargs: Any
) -> Tensor:
    """`scaled_dot_product_attention`, with fewer passes over the scores than its math backend."""
    given = {name for name, each in kwargs.items() if isinstance(each, Tensor) or each}
    if args or given - {"is_causal", "scale"} or not query.shape == key.shape == value.shape:
        return functional.scaled_dot_product_attention(query, key, value, *args, **kwargs)
    shape = query.shape
    length, size = shape[-2:]
    query, key, value = (part.reshape(-1, length, size) for part in (query, key, value))
    query = query * (size**-0.5 if kwargs.get("scale") is None else kwargs["scale"])
    attend = _banded if kwargs.get("is_causal") else _unmasked
    return recomputed(mode, attend, len(query) * length**2, query, key, value).view(shape)


def _unmasked(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    return torch.bmm(torch.bmm(query, key.mT).softmax(-1), value)


def _banded(query: Tensor, key: Tensor, value: Tensor) -> Tensor:
    """A band of queries needs no scores for the keys that come after it."""
    if (bands := min(_MOST_BANDS, query.shape[1] // _LEAST_BAND)) < 2:
        return _causal(query, key, value)
    mixed, end = [], 0
    for band in query.chunk(bands, 1):
        end += band.shape[1]
        mixed.append(_causal(band, key[:, :end], value[:, :end]))
    return torch.cat(mixed, 1)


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
