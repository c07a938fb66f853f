"""A vector-Jacobian product: one backward pass, in which None stands for zero."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

Optionals = list[Tensor | None]
Roots = Sequence[tuple[Tensor | None, Tensor | None]]
"""Outputs, each with its cotangent."""


class _Seed(torch.autograd.Function):
    """A scalar whose gradients for the outputs are the given cotangents.

    Passing these as `grad_outputs` would make autograd import SymPy, which takes 35 MB.
    """

    @staticmethod
    def forward(ctx: Any, cotangents: list[Tensor], *outputs: Tensor) -> Tensor:
        ctx.cotangents = cotangents
        return outputs[0].new_zeros(())

    @staticmethod
    def backward(ctx: Any, _: Tensor) -> Any:
        return None, *ctx.cotangents


@torch.enable_grad()
def vjp(
    roots: Roots, inputs: Optionals, *, create_graph: bool = False, retain_graph: bool = False
) -> Optionals:
    live = [(a, b) for a, b in roots if a is not None and b is not None and a.requires_grad]
    if not live:
        return [None] * len(inputs)
    outputs, cotangents = zip(*live, strict=True)
    grads = iter(
        torch.autograd.grad(
            _Seed.apply(list(cotangents), *outputs),  # type: ignore[no-untyped-call]
            [tensor for tensor in inputs if tensor is not None],
            retain_graph=retain_graph or create_graph,
            create_graph=create_graph,
            allow_unused=True,
        )
    )
    return [None if tensor is None else next(grads) for tensor in inputs]
