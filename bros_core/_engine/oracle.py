"""The derivatives that a solver may ask for at one iterate, on one pair of batches."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from torch import Tensor, nn

from bros_core._engine.boundaries import Query
from bros_core._engine.differences import Differences
from bros_core._engine.loss import Loss
from bros_core._engine.projectors import IDENTITY, Factored, Projector
from bros_core._engine.replay import evaluating
from bros_core._engine.stages import Network, PerBlock, StageRunner
from bros_core._engine.sweeps import Evaluation, sweep


@dataclass(frozen=True)
class Oracle:
    """Each call names a carrier for every block: the layer keeps only its inputs times that."""

    model: nn.Module
    network: Network
    lower_loss: Loss
    upper_loss: Loss
    trial: Loss
    """The part of the lower loss on which differences are checked. All ranks have the same."""
    differences: Differences | None
    upper: Sequence[Tensor]
    """x. The network's own list is empty if the solver takes no gradient for it."""
    batch_statistics: bool
    """Whether f normalises by its own batch. It never moves the running statistics."""

    def lower(
        self, carriers: Sequence[Projector], sinks: PerBlock, queries: Sequence[Query] = ()
    ) -> Evaluation:
        """Put ∇g in `sinks`, answer the queries about g's Hessian, and return J[first query]."""
        here, differences = StageRunner(self.network, carriers), self.differences
        if differences and queries:
            differences.review(here, self.trial, queries[0])
            if not differences.abandoned:
                return differences.products(here, self.lower_loss, sinks, queries)
        if queries and queries[0].whole:
            # The tangent xZ needs a layer's whole inputs, so only the results are projected.
            here = StageRunner(self.network, [IDENTITY] * len(carriers))
            sinks = _sketched(sinks, carriers)
            queries = [
                Query(each.directions, _sketched(each.results, carriers)) for each in queries
            ]
        return sweep(here, self.lower_loss, sinks, queries)

    def gradient(self, carriers: Sequence[Projector], sinks: PerBlock, *, repeat: bool) -> Tensor:
        """Put ∇g in `sinks`, and return g. A `repeat` leaves running statistics as they are."""
        runner = StageRunner(self.network, carriers)
        return sweep(runner, self.lower_loss, sinks, repeat=repeat).loss

    def subtract_upper(self, carriers: Sequence[Projector], sinks: PerBlock) -> list[Tensor]:
        """Subtract f's gradient for Y from `sinks`, and return its gradient for x."""
        with self.validating():
            runner = StageRunner(self.network, carriers)
            negated = sweep(runner, self.upper_loss, sinks, scale=-1.0, repeat=True)
        return [tensor.neg_() for tensor in negated.upper]

    def validating(self) -> AbstractContextManager[None]:
        """The model's mode for f."""
        return evaluating(self.model, batch_statistics=self.batch_statistics)


def _sketched(blocks: PerBlock, carriers: Sequence[Projector]) -> PerBlock:
    return [b and Factored(carrier, b.values) for b, carrier in zip(blocks, carriers, strict=True)]
