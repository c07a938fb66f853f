"""Compares exact Hessian-vector products with differences of gradients, on a small sketch."""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise
from math import inf, isfinite

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import seeded
from bros_core._engine.hvp.backward_pass import forward_backward
from bros_core._engine.hvp.forward_pass import Query
from bros_core._engine.micro_batches import Loss
from bros_core._engine.norms import total_norm
from bros_core._engine.overrides import full_precision
from bros_core._engine.projection.projectors import IDENTITY, Dense, Factored
from bros_core._engine.random_tensors import fill_normal
from bros_core._engine.runner import Network, SegmentRunner

# The first step to try: the distance moved, relative to ‖Y‖.
STEP = {torch.float64: 1e-8, torch.float32: 5e-5}
_HALF_PRECISION_STEP = 5e-3
_LADDER = [4.0**power for power in range(-6, 3)]
GOOD, TOLERABLE = 0.01, 0.02
# An error in H[Z] reaches the hypergradient only through Z, which damping holds back.
_HESSIAN_ALLOWANCE = 3

_EARLY_CHECKS, _CHECK_EVERY = (1, 4, 16, 64), 200

_Products = tuple[list[Tensor], list[Tensor]]
"""J along a direction, and a small sketch of H along it."""
Sampler = Callable[[float | None], _Products]


def is_check_due(uses: int, *, sparse: bool = False) -> bool:
    """Early in a run, and then at even intervals or, if `sparse`, at doubling ones."""
    rounds, rest = divmod(uses, _CHECK_EVERY)
    return uses in _EARLY_CHECKS or not (rest or (sparse and rounds.bit_count() > 1))


def first_step(network: Network) -> float:
    dtype = torch.bfloat16 if network.bf16 else network.blocks[0].parameter.dtype
    return STEP.get(dtype, _HALF_PRECISION_STEP)


def distance(network: Network, step: float) -> float:
    return step * (1 + total_norm(block.parameter for block in network.blocks))


def errors_against_exact(products: Sampler, step: float, *, search: bool) -> dict[float, float]:
    """At this step and, with `search`, at longer and shorter ones unless it is good."""
    exact = products(None)
    errors = {step: _error(products(step), exact)}
    if search and errors[step] > GOOD:
        errors = {step * factor: _error(products(step * factor), exact) for factor in _LADDER}
    return errors


def errors_against_next(products: Sampler, step: float) -> dict[float, float]:
    """Where there is no exact product, each step is held to the next longer one."""
    steps = pairwise(step * factor for factor in _LADDER)
    return {a: _error(products(a), products(b)) for a, b in steps}


class SecondDerivativeCheck:
    """A custom autograd function can drop terms of a double backward without any error."""

    def __init__(self, network: Network, loss: Loss) -> None:
        with seeded(0, network.device):
            directions = [_random_direction(b.parameter, b.projectable) for b in network.blocks]
        here, step = SegmentRunner(network, [IDENTITY] * len(directions)), first_step(network)
        products = product_sampler(here, loss, Query(directions, []))
        try:
            self.error = min(errors_against_exact(products, step, search=True).values())
        except RuntimeError:
            self.error = inf
        self.prefers_differences = (
            self.error > TOLERABLE and min(errors_against_next(products, step).values()) < GOOD
        )
        """The two disagree, and the differences agree with each other."""


def _random_direction(weight: Tensor, projectable: bool) -> Factored:
    def drawn(*shape: int) -> Tensor:
        empty = torch.empty(shape, dtype=weight.dtype, device=weight.device)
        return fill_normal(empty, torch.default_generator)

    if not projectable:
        return Factored(IDENTITY, drawn(*weight.shape))
    rows, columns, *kernel = weight.shape
    return Factored(Dense(drawn(columns, 1) / columns**0.5), drawn(rows, 1, *kernel))


def product_sampler(here: SegmentRunner, loss: Loss, query: Query) -> Sampler:
    """From a step, or None for the exact ones, the products. It leaves no trace on the run."""
    network = here.network
    if query.whole:
        here = SegmentRunner(network, [IDENTITY] * len(network.blocks))
        # Layers now keep their whole inputs, so only one segment's are kept at a time.
        loss = [micro_batch._replace(kept=1) for micro_batch in loss]

    def readout(index: int) -> Factored:
        weight = network.blocks[index].parameter
        if not network.blocks[index].projectable:
            return Factored(IDENTITY, torch.zeros_like(weight))
        rows, columns, *kernel = here.projectors[index].reduced(weight.shape)
        basis = fill_normal(torch.empty(columns, 2, device=weight.device), torch.default_generator)
        values = torch.zeros(rows, 2, *kernel, dtype=weight.dtype, device=weight.device)
        return Factored(Dense(basis / 2**0.5), values)

    def take(runner: SegmentRunner, exact: bool = False) -> _Products:
        with seeded(0, network.device), full_precision(network.device):
            grad_buffers = [readout(index) for index in range(len(network.blocks))]
            asked = [Query(query.directions, grad_buffers)] if exact else []
            unwanted = [None] * len(grad_buffers)
            found = forward_backward(
                runner, loss, unwanted if exact else grad_buffers, asked, repeat=True
            )
        return found.upper, [grad_buffer.values for grad_buffer in grad_buffers]

    base = cache(lambda: take(here))

    @lru_cache(2)
    def products(step: float | None) -> _Products:
        if step is None:
            return take(here, exact=True)
        epsilon = distance(network, step) / query.length()
        moved = SegmentRunner(
            network, here.projectors, query.directions, epsilon, whole=query.whole
        )
        mixed, hessian = take(moved)
        return quotients(mixed, base()[0], epsilon), quotients(hessian, base()[1], epsilon)

    return products


def quotients(moved: list[Tensor], base: list[Tensor], epsilon: float) -> list[Tensor]:
    return [(a - b) / epsilon for a, b in zip(moved, base, strict=True)]


def _error(found: _Products, expected: _Products) -> float:
    def relative(ours: list[Tensor], theirs: list[Tensor]) -> float:
        size = total_norm(theirs)
        return total_norm(a - b for a, b in zip(ours, theirs, strict=True)) / size if size else 0.0

    mixed, hessian = relative(found[0], expected[0]), relative(found[1], expected[1])
    return max(mixed, hessian / _HESSIAN_ALLOWANCE) if isfinite(mixed + hessian) else inf
