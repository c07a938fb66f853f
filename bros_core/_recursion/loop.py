"""Algorithm 1's loop."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from bros_core import _engine as engine
from bros_core._errors import BrosError, DivergenceError
from bros_core._recursion import findings
from bros_core._recursion.estimate import Estimate, Estimator, Iterate, plain
from bros_core._recursion.optimizers import Optimizer
from bros_core._recursion.problem import Problem
from bros_core._recursion.schedules import stepsizes_at
from bros_core._recursion.streams import Stream, stream_seed
from bros_core._recursion.team import ALONE, Team
from bros_core._recursion.upper import UpperStep
from bros_core._spec import SOLVERS, Options

logger = logging.getLogger(__name__)

# Far above any useful iterate, and low enough to catch the variable that blew up first.
_DIVERGED_NORM = 1e10
_UNPROJECTABLE = "it is not only the weight of plain linear, convolution or embedding layers"


class _Losses(NamedTuple):
    lower: engine.Loss
    upper: engine.Loss
    trial: engine.Loss


class Recursion:
    """The state (x, Y, Z, h). Each step's randomness comes from the seed and the step's number."""

    SAVED = (
        *("steps_taken", "steps_at_bound", "auxiliary", "_auxiliary_norm", "upper"),
        *("_lower_optimizer", "_auxiliary_optimizer", "_estimator", "_differences"),
    )

    def __init__(self, problem: Problem, options: Options, team: Team = ALONE) -> None:
        self._problem, self._options, self._team = problem, options, team
        self._solver = SOLVERS[options.solver]
        code = self._solver.load()
        self._estimator: Estimator = code(options) if isinstance(code, type) else code
        self._device = next(problem.model.parameters()).device
        self.steps_taken = self.steps_at_bound = 0

        since = engine.clock()
        self._pending: _Losses | None = self._draw_losses()
        chains = [loss[0] for loss in self._pending[:2] if loss]
        found = engine.survey(problem.model, problem.upper, chains, since)
        if not (blocks := found.blocks):
            raise BrosError("The model has no trainable parameters outside the upper variable")
        self._ranks = [self._rank(block) for block in blocks]
        self._changing, self._savings = found.changing, findings.saving_metrics(blocks, self._ranks)
        projects = self._solver.projects and options.rank_ratio < 1
        self._warnings = list(findings.first_warnings(found, chains, projects))
        if found.unreached and self._solver.bilevel and self._solver.differentiates_upper:
            self._warnings.append(
                f"In the first step, no loss had a gradient for {found.unreached} of the "
                f"{len(problem.upper)} tensors of hyperparameters. They stay put until one has."
            )
        bf16 = options.precision == "bf16"
        self._warnings += findings.precision_warnings(bf16, self._device)
        differentiated = problem.upper if self._solver.differentiates_upper else []
        self._network = engine.Network(problem.model, blocks, differentiated, bf16)
        differenced = options.hvp == "finite_difference"
        self._differences = engine.Differences(self._network) if differenced else None
        self._projectors: list[engine.Projector] = []

        self.lower = [block.parameter.detach() for block in blocks]
        self.auxiliary = [torch.zeros_like(y) for y in self.lower] if self._solver.bilevel else []
        moved = problem.upper if self._solver.bilevel else []
        self.upper = UpperStep(moved, options.upper_step, problem.pace)
        spec, model = options.optimizer, problem.model
        paces = [model.pace(b.parameter) for b in blocks if isinstance(model, engine.StagedModel)]
        self._lower_optimizer = Optimizer(self.lower, spec.lower, spec, paces)
        self._auxiliary_optimizer = Optimizer(self.auxiliary, spec.auxiliary, spec, paces)
        self._auxiliary_norm = 0.0

    def step(self) -> float:
        """Take one step, with every direction from the old iterate. Returns the batch's loss."""
        return self.advance(self.estimate())

    @torch.no_grad()
    def advance(self, estimate: Estimate) -> float:
        options, sizes = self._options, stepsizes_at(self.steps_taken, self._options)
        self.steps_taken += 1

        # ‖PᵀV‖² is unbiased for ‖V‖², so one threshold means the same at every rank.
        scale = _shrinkage([block.main.values for block in estimate.lower], options.clip)
        self._lower_optimizer.step(estimate.lower, sizes.lower, options.weight_decay, scale)
        loss = float(estimate.loss)
        self._check("lower", self.lower, loss)
        if self._solver.bilevel:
            decay = options.weight_decay + options.damping
            self._auxiliary_optimizer.step(estimate.auxiliary, sizes.auxiliary, decay)
            self._bound_auxiliary()
        if estimate.upper:
            if self._solver.lags:
                self.upper.step(sizes.upper)
            self.upper.observe(estimate.upper, sizes.average)
            if not self._solver.lags:
                self.upper.step(sizes.upper)
            self._check("upper", self._problem.upper)
        return loss

    @torch.no_grad()
    def estimate(self) -> Estimate:
        """The solver's directions at the current iterate, on the next batches."""
        losses, self._pending = self._pending or self._draw_losses(), None
        self._draw_projectors()
        seed = self._seed("dropout", self.steps_taken) ^ self._team.rank
        at = Iterate(
            self._oracle(losses, self._differences),
            self._projectors,
            self.auxiliary,
            self._generator("probes", self.steps_taken),
        )
        with engine.seeded(seed, self._device), engine.replaying(self._changing):
            estimate = self._estimator(at)
        self._team.add_up(estimate)
        return estimate

    @torch.no_grad()
    def slopes(self, loss: engine.Loss) -> list[Tensor]:
        """J[Z] of any loss, exactly: the gradient for x of the loss's slope along Z."""
        whole, unwanted = [engine.IDENTITY] * len(self.lower), [None] * len(self.lower)
        query = engine.Query(plain(self.auxiliary), unwanted)
        with engine.preserved_randomness(self._device), engine.replaying(self._changing):
            return self._oracle(_Losses(loss, [], []), None).lower(whole, unwanted, [query]).upper

    def resume(self) -> None:
        """Bring what a checkpoint does not hold in line with the restored state."""
        self._pending = None
        if self._problem.state is None:
            for _ in range(self.steps_taken - 1):
                self._draw_losses()
        if (spec := self._options.optimizer).state == "subspace":
            self._sample(self.steps_taken - self.steps_taken % spec.refresh_every)

    def metrics(self) -> dict[str, float]:
        if not self._solver.bilevel:
            return {}
        return {
            "auxiliary_norm": self._auxiliary_norm,
            "hypergradient_norm": engine.total_norm(self.upper.average),
            **self._savings,
            **findings.difference_metrics(self._differences),
        }

    def warnings(self) -> list[str]:
        """So far."""
        return [*self._warnings, *findings.difference_warnings(self._differences)]

    def _oracle(self, losses: _Losses, differences: engine.Differences | None) -> engine.Oracle:
        model, upper, own = self._problem.model, self._problem.upper, self._problem.batch_statistics
        return engine.Oracle(model, self._network, *losses, differences, upper, own)

    def _draw_losses(self) -> _Losses:
        lower = self._problem.lower_loss()
        upper = self._problem.upper_loss() if self._solver.bilevel else []
        losses = [self._team.share(lower), self._team.share(upper), lower[:1]]
        if not self._options.recompute:
            losses = [[chain.merged(len(chain.stages)) for chain in loss] for loss in losses]
        return _Losses(*losses)

    def _rank(self, block: engine.Block) -> int | None:
        """None for a block that trains in full space."""
        if not self._solver.projects or block.parameter.ndim < 2:
            return None
        if not block.projectable:
            logger.info("'%s' trains in full space: %s", block.name, _UNPROJECTABLE)
            return None
        options, inputs = self._options, block.parameter.shape[1]
        rank = max(options.min_rank, round(options.rank_ratio * (self._problem.width or inputs)))
        return rank if rank < inputs and options.rank_ratio < 1 else None

    def _draw_projectors(self) -> None:
        spec = self._options.optimizer
        if spec.state == "subspace" and any(self._ranks):
            if self.steps_taken % spec.refresh_every:
                return
            self._lower_optimizer.restart()
            self._auxiliary_optimizer.restart()
        self._sample(self.steps_taken)

    def _sample(self, step: int) -> None:
        sample, generator = (
            engine.SAMPLERS[self._options.projector],
            self._generator("projectors", step),
        )
        self._projectors.clear()
        for block, rank in zip(self.lower, self._ranks, strict=True):
            self._projectors.append(
                sample(block.shape[1], rank, generator, block.dtype) if rank else engine.IDENTITY
            )

    def _seed(self, stream: Stream, step: int) -> int:
        return stream_seed(self._options.seed, stream, step)

    def _generator(self, stream: Stream, step: int) -> torch.Generator:
        return torch.Generator(self._device).manual_seed(self._seed(stream, step))

    def _bound_auxiliary(self) -> None:
        norm, bound = self._check("auxiliary", self.auxiliary), self._options.auxiliary_bound
        if bound is not None and norm > bound:
            self.steps_at_bound += 1
            for block in self.auxiliary:
                block.mul_(bound / norm)
            norm = bound
        self._auxiliary_norm = norm

    def _check(self, variable: str, tensors: Sequence[Tensor], loss: float = 0.0) -> float:
        """The variable's norm, unless it has diverged."""
        norm = engine.total_norm(tensors)
        if not math.isfinite(loss):
            if self.steps_taken == 1:
                raise BrosError(f"The training loss is {loss} before any update. Check its inputs")
            raise DivergenceError(self.steps_taken, variable, f"gave a training loss of {loss}")
        if not norm < _DIVERGED_NORM:
            raise DivergenceError(self.steps_taken, variable, f"reached a norm of {norm:.3g}")
        return norm


def _shrinkage(tensors: Sequence[Tensor], limit: float | None) -> float:
    return 1.0 if limit is None else limit / max(engine.total_norm(tensors), limit)
