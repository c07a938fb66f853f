"""Hessian-vector products as differences of gradients, which need only first-order passes.

No one step suits every model: rounding rules the error below the right one, and curvature above.
So the error is measured against an exact product, early in a run and then now and again.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from math import inf, isfinite
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import RandomState, preserved_randomness, seeded
from bros_core._engine.hvp.backward_pass import Evaluation, forward_backward
from bros_core._engine.hvp.forward_pass import Query
from bros_core._engine.micro_batches import Loss
from bros_core._engine.norms import total_norm
from bros_core._engine.overrides import full_precision
from bros_core._engine.projection.projectors import IDENTITY, Dense, Factored
from bros_core._engine.random_tensors import fill_normal
from bros_core._engine.runner import Network, PerBlock, SegmentRunner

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


class FiniteDifferences:
    SAVED: ClassVar = {"step": "step", "error": "error", "abandoned": "abandoned", "uses": "_uses"}

    def __init__(self, network: Network) -> None:
        dtype = torch.bfloat16 if network.bf16 else network.blocks[0].parameter.dtype
        self.step = STEP.get(dtype, _HALF_PRECISION_STEP)
        self.error: float | None = None
        """Relative, at the last check."""
        self.abandoned = False
        """No step was good enough, so products are exact from here on."""
        self._uses, self._dry_run = 0, False

    def begin_dry_run(self) -> None:
        """For tensors without values: a check takes its memory, but what it finds is ignored."""
        self._dry_run = True

    def calibrate(self, here: SegmentRunner, check_loss: Loss, query: Query) -> None:
        """Count a use, and choose the step afresh if it is time to."""
        if self.abandoned or not _length(query):
            return
        self._uses += 1
        if self._uses not in _EARLY_CHECKS and self._uses % _CHECK_EVERY:
            return
        products = _product_sampler(here, check_loss, query)
        steps = [self.step * factor for factor in _LADDER]
        try:
            exact = products(None)
        except RuntimeError:
            # The model has no second derivative, so each step is held to the next.
            errors = {a: _error(products(a), products(b)) for a, b in pairwise(steps)}
        else:
            errors = {self.step: _error(products(self.step), exact)}
            if self._dry_run:
                return
            if errors[self.step] > GOOD:
                errors = {step: _error(products(step), exact) for step in steps}
            self.abandoned = min(errors.values()) > TOLERABLE
        self.step = min(errors, key=errors.__getitem__)
        self.error = min(errors[self.step], 1e6)

    def products(
        self, here: SegmentRunner, loss: Loss, grad_buffers: PerBlock, queries: Sequence[Query]
    ) -> Evaluation:
        """As `forward_backward`, by (∇g(Y + εD) - ∇g(Y))/ε. Buffers start at 0, with no basis."""
        network, start = here.network, RandomState(here.network.device)
        # If ∇g is not wanted it borrows the first query's results, so that query goes last.
        grad_buffers = grad_buffers if any(grad_buffers) else queries[0].results
        with full_precision(network.device):
            base, distance = (
                forward_backward(here, loss, grad_buffers),
                _distance(network, self.step),
            )
            for query in reversed(queries):
                length = _length(query)
                for grad_buffer, result in zip(grad_buffers, query.results, strict=True):
                    if grad_buffer and result:
                        result.values.copy_(result.basis.project(grad_buffer.values)).mul_(
                            -bool(length)
                        )
                if not length:
                    mixed = [torch.zeros_like(tensor) for tensor in base.upper]
                    continue
                runner, results = _narrowed(here, query, epsilon := distance / length)
                with preserved_randomness(network.device):
                    start.restore()
                    moved = forward_backward(runner, loss, results, repeat=True)
                for result in filter(None, results):
                    result.values.div_(epsilon)
                mixed = _slopes(moved.upper, base.upper, epsilon)
        return Evaluation(base.loss, mixed)


def _length(query: Query) -> float:
    return total_norm(direction.values for direction in query.directions if direction)


def _distance(network: Network, step: float) -> float:
    return step * (1 + total_norm(block.parameter for block in network.blocks))


def _moved(here: SegmentRunner, query: Query, epsilon: float) -> SegmentRunner:
    return SegmentRunner(
        here.network, here.projectors, query.directions, epsilon, whole=query.whole
    )


def _narrowed(here: SegmentRunner, query: Query, epsilon: float) -> tuple[SegmentRunner, PerBlock]:
    """A probe uses a few columns of its projector, so a layer need multiply by those alone."""
    projectors, shifts, results = list(here.projectors), list(query.directions), list(query.results)
    for index, (projector, shift, result) in enumerate(
        zip(projectors, shifts, results, strict=True)
    ):
        match projector, shift, result:
            case Dense(), Factored(Dense(inward), values), Factored(Dense(outward), total):
                projectors[index] = projector.then(Dense(torch.cat([inward, outward], 1)))
                sizes = [inward.shape[1], outward.shape[1]]
                columns = torch.eye(sum(sizes), device=values.device).split(sizes, 1)
                shifts[index] = Factored(Dense(columns[0]), values)
                results[index] = Factored(Dense(columns[1]), total)
    return SegmentRunner(here.network, projectors, shifts, epsilon, whole=query.whole), results


def _slopes(moved: list[Tensor], base: list[Tensor], epsilon: float) -> list[Tensor]:
    return [(a - b) / epsilon for a, b in zip(moved, base, strict=True)]


def _product_sampler(
    here: SegmentRunner, loss: Loss, query: Query
) -> Callable[[float | None], _Products]:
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
        epsilon = _distance(network, step) / _length(query)
        mixed, hessian = take(_moved(here, query, epsilon))
        return _slopes(mixed, base()[0], epsilon), _slopes(hessian, base()[1], epsilon)

    return products


def _error(found: _Products, expected: _Products) -> float:
    def relative(ours: list[Tensor], theirs: list[Tensor]) -> float:
        size = total_norm(theirs)
        return total_norm(a - b for a, b in zip(ours, theirs, strict=True)) / size if size else 0.0

    mixed, hessian = relative(found[0], expected[0]), relative(found[1], expected[1])
    return max(mixed, hessian / _HESSIAN_ALLOWANCE) if isfinite(mixed + hessian) else inf
