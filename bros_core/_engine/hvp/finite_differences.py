"""Hessian-vector products as differences of gradients, which need only first-order passes.

No one step suits every model: rounding rules the error below the right one, and curvature above.
So the error is measured against an exact product, early in a run and then now and again. Between
those checks, a difference is thrown away if it crossed a jump of the loss or of its gradient.
"""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._engine.checkpointing.replay import RandomState, preserved_randomness
from bros_core._engine.hvp import comparison
from bros_core._engine.hvp.backward_pass import Evaluation, StepInBackward, forward_backward
from bros_core._engine.hvp.comparison import GOOD, TOLERABLE
from bros_core._engine.hvp.decisions import Decisions
from bros_core._engine.hvp.forward_pass import Query
from bros_core._engine.micro_batches import Loss, is_foreign
from bros_core._engine.norms import total_norm
from bros_core._engine.overrides import full_precision
from bros_core._engine.projection.projectors import Dense, Factored
from bros_core._engine.runner import Network, PerBlock, SegmentRunner

_EARLY_CHECKS, _CHECK_EVERY = (1, 4, 16, 64), 200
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
        rounds, rest = divmod(self.uses, _CHECK_EVERY)
        if self.uses in _EARLY_CHECKS or not (rest or (was_abandoned and rounds.bit_count() > 1)):
            self._check(here, check_loss, query)
        self.abandoned_uses += (abandoned := was_abandoned or (self.abandoned and self.has_exact))
        return not abandoned

    def checked_products(
        self, here: SegmentRunner, loss: Loss, grad_buffers: PerBlock, queries: Sequence[Query]
    ) -> Evaluation | None:
        """As `products`. After a jump it gives None, with buffers and generators as they were."""
        if not is_foreign(loss):
            return self.products(here, loss, grad_buffers, queries)
        start, passes = RandomState(here.network.device), list[Decisions]()
        found = self.products(here, loss, grad_buffers, queries, passes)
        is_outlier = self._is_outlier(found, queries)
        jumped = is_outlier or any(each.differ_from(passes[0]) for each in passes[1:])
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
        passes: list[Decisions] | None = None,
    ) -> Evaluation:
        """As `forward_backward`, by (∇g(Y + εD) - ∇g(Y))/ε. Buffers start at 0, with no basis.

        Each pass's decisions are added to `passes`.
        """
        network, start = here.network, RandomState(here.network.device)

        def take(runner: SegmentRunner, buffers: PerBlock, repeat: bool) -> Evaluation:
            if passes is not None:
                passes.append(Decisions())
            with passes[-1] if passes else nullcontext():
                return forward_backward(runner, loss, buffers, repeat=repeat)

        # If ∇g is not wanted it borrows the first query's results, so that query goes last.
        grad_buffers = grad_buffers if any(grad_buffers) else queries[0].results
        with full_precision(network.device):
            base = take(here, grad_buffers, repeat=False)
            distance = comparison.distance(network, self.step)
            for query in reversed(queries):
                length = query.length()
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
                    moved = take(runner, results, repeat=True)
                for result in filter(None, results):
                    result.values.div_(epsilon)
                mixed = comparison.quotients(moved.upper, base.upper, epsilon)
        return Evaluation(base.loss, mixed)

    def products_then_step(
        self, here: SegmentRunner, loss: Loss, queries: Sequence[Query], step: StepInBackward
    ) -> Evaluation:
        """As `products`, with ∇g(Y) taken last, by the pass that also steps Y."""
        network, moved = here.network, list[tuple[Query, float, Evaluation]]()

        def subtract(index: int, gradient: Tensor) -> None:
            sketch = here.projectors[index].project(gradient)
            for query, epsilon, _ in moved:
                if result := query.results[index]:
                    result.values.sub_(result.basis.project(sketch)).div_(epsilon)

        with full_precision(network.device):
            distance = comparison.distance(network, self.step)
            for query in queries:
                if length := query.length():
                    runner, results = _narrowed(here, query, epsilon := distance / length)
                    with preserved_randomness(network.device):
                        found = forward_backward(runner, loss, results, repeat=True)
                    moved.append((query, epsilon, found))
            base = step(subtract)
        if not moved or moved[0][0] is not queries[0]:
            return Evaluation(base.loss, [torch.zeros_like(tensor) for tensor in base.upper])
        _, epsilon, found = moved[0]
        return Evaluation(base.loss, comparison.quotients(found.upper, base.upper, epsilon))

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
        usual = self._sizes if len(self._sizes) == len(sizes) else sizes
        pairs = [(size, mean or size) for size, mean in zip(sizes, usual, strict=True)]
        self._sizes = [
            _SIZE_DECAY * mean + (1 - _SIZE_DECAY) * min(size, _OUTLIER * mean)
            for size, mean in pairs
        ]
        return any(size > _OUTLIER * mean for size, mean in pairs)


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
