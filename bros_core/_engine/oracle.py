"""The derivatives that a solver may ask for at one iterate, on one pair of batches."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

from torch import Tensor, nn

from bros_core._engine.differences import by_differences
from bros_core._engine.loss import Loss
from bros_core._engine.projectors import Projector
from bros_core._engine.replay import evaluating
from bros_core._engine.stages import Network, PerBlock, StageRunner
from bros_core._engine.sweeps import Evaluation, Query, sweep


@dataclass(frozen=True)
class Oracle:
    """Each call names a carrier for every block: the layer keeps only its inputs times that."""

    model: nn.Module
    network: Network
    lower_loss: Loss
    upper_loss: Loss
    exact: bool
    upper: Sequence[Tensor]
    """x. The network's own list is empty if the solver takes no gradient for it."""
    batch_statistics: bool
    """Whether f normalises by its own batch. It never moves the running statistics."""

    def lower(
        self, carriers: Sequence[Projector], sinks: PerBlock, queries: Sequence[Query] = ()
    ) -> Evaluation:
        """Put ∇g in `sinks`, answer the queries about g's Hessian, and return J[first query]."""
        method = by_differences if queries and not self.exact else sweep
        return method(StageRunner(self.network, carriers), self.lower_loss, sinks, queries)

    def subtract_upper(self, carriers: Sequence[Projector], sinks: PerBlock) -> list[Tensor]:
        """Subtract f's gradient for Y from `sinks`, and return its gradient for x."""
        with self.validating():
            runner = StageRunner(self.network, carriers)
            negated = sweep(runner, self.upper_loss, sinks, scale=-1.0, repeat=True)
        return [tensor.neg_() for tensor in negated.upper]

    def validating(self) -> AbstractContextManager[None]:
        """The model's mode for f."""
        return evaluating(self.model, batch_statistics=self.batch_statistics)
