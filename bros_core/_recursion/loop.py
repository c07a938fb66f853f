"""Algorithm 1's loop."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from bros_core import _engine as engine
from bros_core._errors import BrosError
from bros_core._recursion import findings
from bros_core._recursion.divergence import checked_norm
from bros_core._recursion.estimate import Estimate, Estimator, Iterate, ordinary, plain
from bros_core._recursion.losses import Losses, draw_losses
from bros_core._recursion.optimizers import Optimizer
from bros_core._recursion.problem import Problem
from bros_core._recursion.rounding import Rounding
from bros_core._recursion.schedules import stepsizes_at
from bros_core._recursion.streams import Stream, stream_seed
from bros_core._recursion.subspaces import Subspaces
from bros_core._recursion.team import ALONE, Team
from bros_core._recursion.turns import LaterGradient
from bros_core._recursion.upper import UpperStep
from bros_core._spec import SOLVERS, Options


class Recursion:
    """The state (x, Y, Z, h). Each step's randomness comes from the seed and the step's number."""

    SAVED = (
        *("steps_taken", "steps_at_bound", "auxiliary", "_auxiliary_norm", "upper"),
        *("_lower_optimizer", "_auxiliary_optimizer", "_estimator", "differences"),
    )

    def __init__(self, problem: Problem, options: Options, team: Team = ALONE) -> None:
        self._problem, self._options, self._team = problem, options, team
        self._solver = SOLVERS[options.solver]
        code = self._solver.load()
        self._estimator: Estimator = code(options) if isinstance(code, type) else code
        self._device = next(problem.model.parameters()).device
        self.steps_taken = self.steps_at_bound = 0

        if options.storage == "bf16":
            engine.compact(problem.model)
            engine.widen(problem.upper)
        since = engine.clock()
        self._draw_losses = partial(draw_losses, problem, options, team)
        self._later: LaterGradient | None = None
        self._pending: Losses | None = self._draw_losses(0)
        chains = [loss[0] for loss in self._pending[:2] if loss]
        found = engine.survey(problem.model, problem.upper, chains, since)
        if not (blocks := found.blocks):
            raise BrosError("The model has no trainable parameters outside the upper variable")
        # Autograd would round the derivatives of these, and their shifts.
        engine.widen([block.parameter for block in blocks if not block.projectable])
        self._subspaces, self._changing = Subspaces(blocks, options, problem.width), found.changing
        self._savings = findings.saving_metrics(blocks, self._subspaces.ranks)
        self._warnings = findings.first_warnings(problem, options, found, chains)
        self._warnings += findings.storage_warnings(problem, options, len(self._pending.lower))
        bf16 = options.precision == "bf16"
        differentiated = problem.upper if self._solver.differentiates_upper else []
        frugal = self._subspaces.in_turn
        self._network = engine.Network(problem.model, blocks, differentiated, bf16, frugal)
        differenced = options.hvp == "finite_difference"
        self.differences = engine.Differences(self._network) if differenced else None

        self.lower = [block.parameter.detach() for block in blocks]
        self.auxiliary = [torch.zeros_like(y) for y in self.lower] if self._solver.bilevel else []
        moved = problem.upper if self._solver.bilevel else []
        self.upper = UpperStep(moved, options.upper_step, problem.pace)
        spec, model = options.optimizer, problem.model
        paces = [model.pace(b.parameter) for b in blocks if isinstance(model, engine.StagedModel)]
        self._rounding = rounding = Rounding(self.lower)
        self._lower_optimizer = Optimizer(self.lower, spec.lower, spec, paces, rounding)
        self._auxiliary_optimizer = Optimizer(self.auxiliary, spec.auxiliary, spec, paces, rounding)
        self._auxiliary_norm = 0.0

    def step(self) -> float:
        """Take one step, with every direction from the old iterate. Returns the batch's loss."""
        return self.advance(self.estimate())

    @torch.no_grad()
    def advance(self, estimate: Estimate) -> float:
        """This uses the estimate up."""
        options, sizes = self._options, stepsizes_at(self.steps_taken, self._options)
        self._rounding.seed(partial(stream_seed, options.seed, "rounding", self.steps_taken))
        self.steps_taken += 1
        decay, lower, moves = options.weight_decay, estimate.lower, bool(estimate.auxiliary)

        def move_auxiliary() -> None:
            if estimate.auxiliary:
                damped = decay + options.damping
                self._auxiliary_optimizer.step(estimate.auxiliary, sizes.auxiliary, damped)
                estimate.auxiliary.clear()

        later, self._later = self._later, None
        if later:
            move_auxiliary()
            lower = later.take()
        # ‖PᵀV‖² is unbiased for ‖V‖², so one threshold means the same at every rank.
        scale = _shrinkage([block.main.values for block in lower], options.clip)
        self._lower_optimizer.step(lower, sizes.lower, decay, scale)
        checked_norm(self.steps_taken, "lower", self.lower, loss := float(estimate.loss))
        if moves:
            move_auxiliary()
            self._bound_auxiliary()
        if estimate.upper:
            if self._solver.lags:
                self.upper.step(sizes.upper)
            self.upper.observe(estimate.upper, sizes.average)
            if not self._solver.lags:
                self.upper.step(sizes.upper)
            checked_norm(self.steps_taken, "upper", self._problem.upper)
        return loss

    @torch.no_grad()
    def estimate(self) -> Estimate:
        """The solver's directions at the current iterate, on the next batches."""
        losses, self._pending = self._pending or self._draw_losses(self.steps_taken), None
        if self._subspaces.advance(self.steps_taken) and self._subspaces.lasting:
            self._lower_optimizer.restart()
            self._auxiliary_optimizer.restart()
        whole = self.steps_taken % self._options.lower_steps == 0
        at = Iterate(
            self._oracle(losses, self.differences if whole else None),
            self._subspaces.projectors,
            self.auxiliary,
            torch.Generator().manual_seed(self._seed("probes")),
            self._subspaces.in_turn,
        )
        seed = self._seed("dropout") ^ self._team.rank
        with engine.seeded(seed, self._device), engine.replaying(self._changing):
            later = LaterGradient(at, self._changing, self._team) if at.in_turn else None
            estimate = self._estimator(at) if whole else ordinary(at)
        self._later = None if estimate.lower else later
        self._team.add_up(estimate)
        return estimate

    @torch.no_grad()
    def slopes(self, loss: engine.Loss) -> list[Tensor]:
        """J[Z] of any loss, exactly: the gradient for x of the loss's slope along Z."""
        whole, unwanted = [engine.IDENTITY] * len(self.lower), [None] * len(self.lower)
        query = engine.Query(plain(self.auxiliary), unwanted)
        with engine.preserved_randomness(self._device), engine.replaying(self._changing):
            return self._oracle(Losses(loss, [], []), None).lower(whole, unwanted, [query]).upper

    @torch.no_grad()
    def shifted(self, epsilon: float, compute: Callable[[], Tensor]) -> Tensor:
        """What `compute` gives with the model at Y + `epsilon`·Z. No copy of Y is made."""
        network = engine.Network(self._problem.model, self._network.blocks, [], bf16=False)
        return engine.shifted(network, self.auxiliary, epsilon, compute)

    def resume(self) -> None:
        """Bring what a checkpoint does not hold in line with the restored state."""
        self._pending = None
        if self._problem.state is None:
            for step in range(1, self.steps_taken):
                self._draw_losses(step)

    def metrics(self) -> dict[str, float]:
        if not self._solver.bilevel:
            return {}
        return {
            "auxiliary_norm": self._auxiliary_norm,
            "hypergradient_norm": engine.total_norm(self.upper.average),
            **self._savings,
            **findings.difference_metrics(self.differences),
        }

    def warnings(self) -> list[str]:
        """So far."""
        return [*self._warnings, *findings.difference_warnings(self.differences)]

    def _oracle(self, losses: Losses, differences: engine.Differences | None) -> engine.Oracle:
        model, upper, own = self._problem.model, self._problem.upper, self._problem.batch_statistics
        return engine.Oracle(model, self._network, *losses, differences, upper, own)

    def _seed(self, stream: Stream) -> int:
        return stream_seed(self._options.seed, stream, self.steps_taken)

    def _bound_auxiliary(self) -> None:
        norm = checked_norm(self.steps_taken, "auxiliary", self.auxiliary)
        bound = self._options.auxiliary_bound
        if bound is not None and norm > bound:
            # It stays there until its next step.
            left = self._options.steps - self.steps_taken + 1
            self.steps_at_bound += max(1, min(self._options.lower_steps, left))
            for stored in self.auxiliary:
                with self._rounding.editing(stored) as block:
                    block.mul_(bound / norm)
            norm = bound
        self._auxiliary_norm = norm


def _shrinkage(tensors: Sequence[Tensor], limit: float | None) -> float:
    return 1.0 if limit is None else limit / max(engine.total_norm(tensors), limit)
