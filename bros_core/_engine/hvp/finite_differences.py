"""Hessian-vector products as differences of gradients, which need only first-order passes.

No one step suits every model: rounding rules the error below the right one, and curvature above.
So the error is measured against an exact product, early in a run and then now and again. Between
those checks, a difference is thrown away if it crossed a jump of the loss or of its gradient.
"""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import RandomState, preserved_randomness
from bros_core._engine.hvp import comparison
from bros_core._engine.hvp.backward_pass import (
    Evaluation,
    Shared,
    StepInBackward,
    forward_backward,
    summed,
)
from bros_core._engine.hvp.comparison import GOOD, TOLERABLE
from bros_core._engine.hvp.decisions import Comparisons
from bros_core._engine.hvp.forward_pass import Query
from bros_core._engine.micro_batches import Loss, MicroBatch, is_foreign
from bros_core._engine.norms import total_norm
from bros_core._engine.overrides import full_precision
from bros_core._engine.projection.projectors import Dense, Factored
from bros_core._engine.runner import Network, PerBlock, SegmentRunner

# Across a kink, such as ReLU's, a gradient jumps, and the quotient is many times its usual size.
_OUTLIER, _SIZE_DECAY = 4, 0.9


class FiniteDifferences:
    SAVED: ClassVar = {
        "step": "step",
        "error": "error",
        "abandoned": "abandoned",
        "uses": "uses",
        "abandoned_uses": "abandoned_uses",
        "jumps": "jumps",
        "has_exact": "has_exact",
        "sizes": "_sizes",
    }
    OPTIONAL = ("abandoned_uses", "jumps", "has_exact", "sizes")

    def __init__(self, network: Network, *, exact_is_wrong: bool = False) -> None:
        self.step = comparison.first_step(network)
        self.error: float | None = None
        """Relative, at the last check."""
        self.abandoned = False
        """No step was good enough, so products are exact until a later check finds one."""
        self.uses = self.abandoned_uses = self.jumps = 0
        self.has_exact, self._exact_is_wrong = not exact_is_wrong, exact_is_wrong
        self._sizes: list[float] = []
        self._dry_run = False

    def begin_dry_run(self) -> None:
        """For tensors without values: a check takes its memory, but what it finds is ignored."""
        self._dry_run = True

    def calibrate(self, here: SegmentRunner, check_loss: Loss, query: Query) -> bool:
        """Count a use, and choose the step afresh if it is time to. Says if differences serve."""
        # This step's buffers were made for exact products, and may be too narrow for differences.
        was_abandoned = self.abandoned and not self._exact_is_wrong
        if not query.length():
            return not was_abandoned
        self.uses += 1
        if comparison.is_check_due(self.uses, sparse=was_abandoned):
            self._check(here, check_loss, query)
        self.abandoned_uses += (abandoned := was_abandoned or (self.abandoned and self.has_exact))
        return not abandoned

    def checked_products(
        self, here: SegmentRunner, loss: Loss, grad_buffers: PerBlock, queries: Sequence[Query]
    ) -> Evaluation | None:
        """As `products`. After a jump it gives None, with buffers and generators as they were."""
        if not is_foreign(loss):
            return self.products(here, loss, grad_buffers, queries)
        start, decisions = RandomState(here.network.device), Comparisons()
        found = self.products(here, loss, grad_buffers, queries, decisions)
        jumped = self._is_outlier(found, queries) or decisions.differ()
        self.jumps += jumped
        if not (jumped and self.has_exact):
            return found
        for block in (*grad_buffers, *(result for query in queries for result in query.results)):
            if block:
                block.values.zero_()
        start.restore()
        return None

    def products(
        self,
        here: SegmentRunner,
        loss: Loss,
        grad_buffers: PerBlock,
        queries: Sequence[Query],
        decisions: Comparisons | None = None,
    ) -> Evaluation:
        """As `forward_backward`, by (∇g(Y + εD) - ∇g(Y))/ε. Buffers start at 0, with no basis."""
        network, start = here.network, RandomState(here.network.device)
        # If ∇g is not wanted it borrows the first query's results, so that query goes last.
        grad_buffers = grad_buffers if any(grad_buffers) else queries[0].results
        with full_precision(network.device):
            with decisions.of(None) if decisions else nullcontext():
                base = forward_backward(here, loss, grad_buffers)
            distance, moved = comparison.distance(network, self.step), None
            for query in reversed(queries):
                length = query.length()
                sign = -bool(length and query.part is None)
                for grad_buffer, result in zip(grad_buffers, query.results, strict=True):
                    if grad_buffer and result:
                        result.values.copy_(result.basis.project(grad_buffer.values)).mul_(sign)
                moved = None
                if length:
                    moved = _add_moved(here, loss, query, distance / length, start, decisions)
                    for result in filter(None, query.results):
                        result.values.div_(moved.epsilon)
        return _with_mixed(base, moved)

    def products_then_step(
        self, here: SegmentRunner, loss: Loss, queries: Sequence[Query], step: StepInBackward
    ) -> Evaluation:
        """As `products`, with ∇g(Y) taken last, by the pass that also steps Y.

        That pass also gives the ∇g(Y) of one query on part of the batch.
        """
        network, starts = here.network, [RandomState(here.network.device)]
        moved: list[_Moved | None] = []
        shared: dict[int, Shared] = {}

        def subtract(index: int, gradient: Tensor) -> None:
            sketch = here.projectors[index].project(gradient)
            for query, own in zip(queries, moved, strict=True):
                if own and (result := query.results[index]):
                    if query.part is None:
                        result.values.sub_(result.basis.project(sketch))
                    result.values.div_(own.epsilon)

        with full_precision(network.device):
            distance = comparison.distance(network, self.step)
            for query in queries:
                if not (length := query.length()):
                    moved.append(None)
                elif query is queries[0]:
                    moved.append(_add_in_turn(here, loss, query, distance / length, starts))
                elif query.part and moved[0] and not shared:
                    shared = _subtract_part(here, loss, query, distance / length, starts)
                    moved.append(_Moved(-distance / length, []))
                else:
                    moved.append(_add_moved(here, loss, query, distance / length, starts[0]))
            return _with_mixed(step(subtract, shared), moved[0])

    def _check(self, here: SegmentRunner, loss: Loss, query: Query) -> None:
        products, errors = comparison.product_sampler(here, loss, query), {}
        step = comparison.first_step(here.network) if self.abandoned else self.step
        if not self._exact_is_wrong:
            # The model may have no second derivative.
            with suppress(RuntimeError):
                errors = comparison.errors_against_exact(products, step, search=not self._dry_run)
        if self._dry_run and errors:
            return
        self.has_exact = bool(errors)
        errors = errors or comparison.errors_against_next(products, step)
        self.step = min(errors, key=errors.__getitem__)
        self.error = min(errors[self.step], 1e6)
        self.abandoned = self.has_exact and self.error > (GOOD if self.abandoned else TOLERABLE)

    def _is_outlier(self, found: Evaluation, queries: Sequence[Query]) -> bool:
        if not (length := queries[0].length()):
            return False
        products = ((result.values for result in each.results if result) for each in queries)
        sizes = [total_norm(each) / length for each in (found.upper, *products)]
        # A step may lack the last query, whose usual size is then kept.
        usual = [*self._sizes, *sizes[len(self._sizes) :]]
        pairs = [(size, mean or size) for size, mean in zip(sizes, usual, strict=False)]
        self._sizes[: len(pairs)] = [
            _SIZE_DECAY * mean + (1 - _SIZE_DECAY) * min(size, _OUTLIER * mean)
            for size, mean in pairs
        ]
        return any(size > _OUTLIER * mean for size, mean in pairs)


class _Moved(NamedTuple):
    epsilon: float
    upper: list[Tensor]
    """The gradient for x at Y + εD."""


def _add_moved(
    here: SegmentRunner,
    loss: Loss,
    query: Query,
    epsilon: float,
    start: RandomState,
    decisions: Comparisons | None = None,
) -> _Moved:
    """Add ∇g(Y + εD) to its results. One on part of the batch also subtracts its own ∇g(Y)."""
    runner, results = _narrowed(here, query, epsilon)
    loss = [each for place, each in enumerate(loss) if query.covers(place)]

    def add(runner: SegmentRunner, scale: float) -> Evaluation:
        recorded = decisions.of(query.part) if decisions else nullcontext()
        with preserved_randomness(here.network.device), recorded:
            start.restore()
            return forward_backward(runner, loss, results, scale=scale, repeat=True)

    if query.part is not None:
        add(SegmentRunner(here.network, runner.projectors), -1)
    return _Moved(epsilon, add(runner, 1).upper)


def _add_in_turn(
    here: SegmentRunner, loss: Loss, query: Query, epsilon: float, starts: list[RandomState]
) -> _Moved:
    """Add ∇g(Y + εD) to its results, and to `starts` the generators after each micro-batch."""
    runner, results = _narrowed(here, query, epsilon)

    def add(micro_batch: MicroBatch) -> Evaluation:
        found = forward_backward(runner, [micro_batch], results, repeat=True)
        starts.append(RandomState(here.network.device))
        return found

    with preserved_randomness(here.network.device):
        return _Moved(epsilon, summed(map(add, loss)).upper)


def _subtract_part(
    here: SegmentRunner, loss: Loss, query: Query, epsilon: float, starts: list[RandomState]
) -> dict[int, Shared]:
    """Subtract ∇g(Y + εD) from its results, and ask the last pass to add ∇g(Y).

    The two must have the same dropout, so each micro-batch begins as it does in the whole batch.
    """
    runner, results = _narrowed(here, query, epsilon)
    with preserved_randomness(here.network.device):
        for place in query.part or ():
            starts[place].restore()
            forward_backward(runner, [loss[place]], results, scale=-1, repeat=True)
    return dict.fromkeys(query.part or (), Shared(runner.projectors, results))


def _with_mixed(base: Evaluation, moved: _Moved | None) -> Evaluation:
    if moved is None:
        return Evaluation(base.loss, [torch.zeros_like(tensor) for tensor in base.upper])
    return Evaluation(base.loss, comparison.quotients(moved.upper, base.upper, moved.epsilon))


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
