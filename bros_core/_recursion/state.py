"""A problem on the engine, with its Z. Both the single loop and a solve at a fixed model use it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor

from bros_core import _engine as engine
from bros_core._errors import BrosError
from bros_core._recursion import diagnostics
from bros_core._recursion.data_parallel import ProcessGroup
from bros_core._recursion.estimate import Estimator, Iterate, plain
from bros_core._recursion.losses import Losses, draw_losses
from bros_core._recursion.problem import Problem
from bros_core._recursion.streams import Stream, stream_seed
from bros_core._recursion.subspaces import Subspaces
from bros_core._spec import SOLVERS, Options


class BilevelState:
    """Each step's randomness comes from the seed and the step's number."""

    auxiliary: list[Tensor]
    """Z."""

    def __init__(self, problem: Problem, options: Options, group: ProcessGroup) -> None:
        self._problem, self._options, self._group = problem, options, group
        self._solver = SOLVERS[options.solver]
        code = self._solver.load()
        self._estimator: Estimator = code(options) if isinstance(code, type) else code
        self._device = next(problem.model.parameters()).device
        self.steps_taken = 0

        since = engine.sequence_number()
        self._first_losses: Losses | None = self._draw_losses(0)
        traced = [loss[0] for loss in self._first_losses[:2] if loss]
        found = engine.trace(problem.model, problem.upper, traced, since)
        if not (blocks := found.blocks):
            raise BrosError("The model has no trainable parameters outside the upper variable")
        # Autograd would round the derivatives of these, and their shifts.
        engine.store_in_float32([block.parameter for block in blocks if not block.projectable])
        self._subspaces, self._changing = Subspaces(blocks, options, problem.width), found.changing
        self._savings = diagnostics.saving_metrics(blocks, self._subspaces.ranks)
        self._warnings = diagnostics.first_warnings(problem, options, found, traced)
        self._boundary_bytes = found.boundary_bytes
        bf16 = options.precision == "bf16"
        differentiated = problem.upper if self._solver.differentiates_upper else []
        low_memory = self._subspaces.defer_gradient
        self._network = engine.Network(problem.model, blocks, differentiated, bf16, low_memory)
        self.differences = self._choose_differences(found.custom_functions, traced[:1])
        self.lower = [block.parameter.detach() for block in blocks]

    @torch.no_grad()
    def slopes(self, loss: engine.Loss) -> list[Tensor]:
        """J[Z] of any loss: the gradient for x of the loss's slope along Z."""
        whole, unwanted = [engine.IDENTITY] * len(self.lower), [None] * len(self.lower)
        query = engine.Query(plain(self.auxiliary), unwanted)
        oracle = self._oracle(Losses(loss, [], []), None)
        # A solver that takes no gradient for x has left x out of its network.
        own, self._network.upper = self._network.upper, self._problem.upper
        try:
            with engine.preserved_randomness(self._device), engine.replaying(self._changing):
                return oracle.lower(whole, unwanted, [query]).upper
        finally:
            self._network.upper = own

    @torch.no_grad()
    def shifted(self, epsilon: float, compute: Callable[[], Tensor]) -> Tensor:
        """What `compute` gives with the model at Y + `epsilon`·Z. No copy of Y is made."""
        network = engine.Network(self._problem.model, self._network.blocks, [], bf16=False)
        return engine.shifted(network, self.auxiliary, epsilon, compute)

    def warnings(self) -> list[str]:
        """So far."""
        if self._network.mismatch.take():
            self._warnings.append(diagnostics.mismatch_warning(corrected=False))
        differences = diagnostics.difference_warnings(self.differences)
        return [*self._warnings, *self._problem.warnings(), *differences]

    def _draw_losses(self, step: int) -> Losses:
        return draw_losses(self._problem, self._options, self._group, step)

    @torch.no_grad()
    def _choose_differences(
        self, custom_functions: Sequence[str], loss: engine.Loss
    ) -> engine.FiniteDifferences | None:
        """None for exact products."""
        if custom_functions and self._solver.bilevel and not self._solver.subtracts:
            with engine.replaying(self._changing):
                check = engine.SecondDerivativeCheck(self._network, loss)
            self._warnings += diagnostics.custom_function_warnings(custom_functions, check)
            if check.prefers_differences:
                return engine.FiniteDifferences(self._network, exact_is_wrong=True)
        differenced = self._options.hvp == "finite_difference"
        return engine.FiniteDifferences(self._network) if differenced else None

    def _iterate(
        self, losses: Losses, differences: engine.FiniteDifferences | None, scales: Sequence[Tensor]
    ) -> Iterate:
        return Iterate(
            self._oracle(losses, differences),
            self._subspaces.projectors,
            self.auxiliary,
            torch.Generator().manual_seed(self._seed("probes")),
            self._subspaces.defer_gradient,
            scales,
            probe_share=self._options.probe_share,
            lean=self._subspaces.lean,
        )

    def _oracle(
        self, losses: Losses, differences: engine.FiniteDifferences | None
    ) -> engine.Oracle:
        model, upper, own = self._problem.model, self._problem.upper, self._problem.batch_statistics
        return engine.Oracle(model, self._network, *losses, differences, upper, own)

    @contextmanager
    def _replaying_step(self) -> Iterator[None]:
        """With this step's dropout on this rank, and buffers that a repeated pass finds again."""
        seed = self._seed("dropout") ^ self._group.rank
        with engine.seeded(seed, self._device), engine.replaying(self._changing):
            yield

    def _seed(self, stream: Stream) -> int:
        return stream_seed(self._options.seed, stream, self.steps_taken)
