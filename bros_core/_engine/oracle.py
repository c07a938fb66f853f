"""The derivatives that a solver may ask for at one iterate, on one pair of batches."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from torch import Tensor, nn

from bros_core._engine.checkpointing.replay import evaluating
from bros_core._engine.hvp.backward_pass import Evaluation, Shared, StepInBackward, forward_backward
from bros_core._engine.hvp.finite_differences import FiniteDifferences
from bros_core._engine.hvp.forward_pass import Query
from bros_core._engine.micro_batches import Loss
from bros_core._engine.projection.projectors import IDENTITY, Factored, Projector
from bros_core._engine.runner import Network, PerBlock, SegmentRunner


@dataclass(frozen=True)
class Oracle:
    """Each call names a projector for every block: the layer keeps only its inputs times that."""

    model: nn.Module
    network: Network
    lower_loss: Loss
    upper_loss: Loss
    check_loss: Loss
    """The part of the lower loss on which differences are checked. All ranks have the same."""
    differences: FiniteDifferences | None
    upper: Sequence[Tensor]
    """x. The network's own list is empty if the solver takes no gradient for it."""
    batch_statistics: bool
    """Whether f normalises by its own batch. It never moves the running statistics."""
    step_lower: StepInBackward | None = None
    """If given, `lower` may call it for a gradient that it needs anyway. f then sees the new Y."""

    def lower(
        self, projectors: Sequence[Projector], grad_buffers: PerBlock, queries: Sequence[Query] = ()
    ) -> Evaluation:
        """Put ∇g in the buffers, answer the queries on g's Hessian, and return J[first query]."""
        here, differences = SegmentRunner(self.network, projectors), self.differences
        repeat = False
        if differences and queries and differences.calibrate(here, self.check_loss, queries[0]):
            if self.step_lower:
                return differences.products_then_step(
                    here, self.lower_loss, queries, self.step_lower
                )
            if found := differences.checked_products(here, self.lower_loss, grad_buffers, queries):
                return found
            repeat = True
        if queries and queries[0].whole:
            # The tangent xZ needs a layer's whole inputs, so only the results are projected.
            here = SegmentRunner(self.network, [IDENTITY] * len(projectors))
            grad_buffers = _sketched(grad_buffers, projectors)
            queries = [
                Query(each.directions, _sketched(each.results, projectors)) for each in queries
            ]
        if self.step_lower and queries and not differences:
            shared = {
                place: Shared(
                    here.projectors,
                    grad_buffers,
                    [each._replace(part=None) for each in queries if each.covers(place)],
                )
                for place in range(len(self.lower_loss))
            }
            return self.step_lower(None, shared)
        return forward_backward(here, self.lower_loss, grad_buffers, queries, repeat=repeat)

    def product(self, projectors: Sequence[Projector], query: Query) -> None:
        """Answer one query roughly: finite differences take their present step unchecked."""
        here, unwanted = SegmentRunner(self.network, projectors), [None] * len(projectors)
        if self.differences and not self.differences.abandoned:
            self.differences.products(here, self.lower_loss, unwanted, [query])
        else:
            forward_backward(here, self.lower_loss, unwanted, [query])

    def gradient(
        self, projectors: Sequence[Projector], grad_buffers: PerBlock, *, repeat: bool
    ) -> Tensor:
        """Put ∇g in the buffers, and return g. A `repeat` leaves running statistics as they are."""
        runner = SegmentRunner(self.network, projectors)
        return forward_backward(runner, self.lower_loss, grad_buffers, repeat=repeat).loss

    def subtract_upper(
        self, projectors: Sequence[Projector], grad_buffers: PerBlock
    ) -> list[Tensor]:
        """Subtract f's gradient for Y from `grad_buffers`, and return its gradient for x."""
        with self.validating():
            runner = SegmentRunner(self.network, projectors)
            negated = forward_backward(
                runner, self.upper_loss, grad_buffers, scale=-1.0, repeat=True
            )
        return [tensor.neg_() for tensor in negated.upper]

    def validating(self) -> AbstractContextManager[None]:
        """The model's mode for f."""
        return evaluating(self.model, batch_statistics=self.batch_statistics)


def _sketched(blocks: PerBlock, projectors: Sequence[Projector]) -> PerBlock:
    return [
        b and Factored(projector, b.values) for b, projector in zip(blocks, projectors, strict=True)
    ]
