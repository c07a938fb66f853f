"""Algorithm 1's loop."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import mul
from typing import ClassVar

import torch
from torch import Tensor

from bros_core import _engine as engine
from bros_core._recursion import diagnostics
from bros_core._recursion.data_parallel import SINGLE_PROCESS, ProcessGroup
from bros_core._recursion.deferred_gradient import DeferredGradient
from bros_core._recursion.divergence import checked_norm
from bros_core._recursion.estimate import Estimate, Iterate, ordinary
from bros_core._recursion.losses import Losses, unsegmented
from bros_core._recursion.lower_step import LowerStep, shares_pass, steps_in_backward
from bros_core._recursion.optimizers import Optimizer
from bros_core._recursion.problem import Problem
from bros_core._recursion.rounding import StochasticRounding
from bros_core._recursion.schedules import stepsizes_at
from bros_core._recursion.state import BilevelState
from bros_core._recursion.streams import stream_seed
from bros_core._recursion.upper import UpperStep
from bros_core._recursion.whitening.optimizer import WhitenedOptimizer
from bros_core._spec import Options

_HARMLESS_BLOWUPS = 2


class Recursion(BilevelState):
    """The state (x, Y, Z, h)."""

    SAVED: ClassVar = {
        "steps_taken": "steps_taken",
        "steps_at_bound": "steps_at_bound",
        "auxiliary": "auxiliary",
        "auxiliary_norm": "_auxiliary_norm",
        "upper": "upper",
        "lower_optimizer": "_lower_optimizer",
        "auxiliary_optimizer": "_auxiliary_optimizer",
        "whitened": "_whitened",
        "estimator": "_estimator",
        "differences": "differences",
    }
    # A job may change `hvp` when it resumes, and the first releases did not whiten.
    OPTIONAL = ("differences", "whitened")

    def __init__(
        self, problem: Problem, options: Options, group: ProcessGroup = SINGLE_PROCESS
    ) -> None:
        if options.storage == "bf16":
            engine.store_in_bf16(problem.model)
            engine.store_in_float32(problem.upper)
        super().__init__(problem, options, group)
        assert self._first_losses is not None
        micro_batches = len(self._first_losses.lower)
        self._warnings += diagnostics.storage_warnings(problem, options, micro_batches)
        self._shares_pass = shares_pass(
            options, self._first_losses.lower, self._subspaces.defer_gradient, not self.differences
        )
        if self._shares_pass and not self.differences:
            # Each boundary then has a tangent.
            self._boundary_bytes *= 2
        self._later: DeferredGradient | None = None
        self._lower_step: LowerStep | None = None
        self.steps_at_bound = 0
        self.auxiliary = [torch.zeros_like(y) for y in self.lower] if self._solver.bilevel else []
        moved = problem.upper if self._solver.bilevel else []
        self.upper = UpperStep(moved, options.upper_step, problem.lr_scale, problem.project)
        spec, model, blocks = options.optimizer, problem.model, self._network.blocks
        lr_scales = [
            model.lr_scale(b.parameter) for b in blocks if isinstance(model, engine.SegmentedModel)
        ]
        self._rounding = rounding = StochasticRounding(self.lower)
        widths = [problem.width_scale(block.parameter) for block in blocks]
        own = list(map(mul, widths, lr_scales or [1] * len(blocks)))
        self._lower_optimizer = Optimizer(self.lower, spec.lower, spec, own, rounding)
        method = "sgd" if spec.auxiliary == "whitened" else spec.auxiliary
        self._auxiliary_optimizer = Optimizer(self.auxiliary, method, spec, lr_scales, rounding)
        whitens = spec.auxiliary == "whitened" and self._solver.bilevel
        self._whitened = WhitenedOptimizer(self.auxiliary, options, rounding) if whitens else None
        self._at: Iterate | None = None
        self._auxiliary_norm = 0.0

    def step(self) -> float:
        """Take one step, with every direction from the old iterate. Returns the batch's loss."""
        loss = self.advance(self.estimate())
        self.finish_step()
        return loss

    @torch.no_grad()
    def finish_step(self) -> None:
        """Measure the curvature if that is due, on the step's batch, now that there is room."""
        at, self._at = self._at, None
        if at and self._whitened and self._whitened.is_due(self.steps_taken):
            with self._replaying_step():
                self._whitened.measure(at, self._group)

    @torch.no_grad()
    def advance(self, estimate: Estimate) -> float:
        """This uses the estimate up."""
        options, sizes = self._options, stepsizes_at(self.steps_taken, self._options)
        self.steps_taken += 1
        decay, lower, moves = options.weight_decay, estimate.lower, bool(estimate.auxiliary)

        def move_auxiliary() -> None:
            if estimate.auxiliary and self._whitened and self._at:
                share = sizes.auxiliary / options.stepsizes.auxiliary
                self._whitened.step(estimate.auxiliary, self._at.scales, share)
            elif estimate.auxiliary:
                damped = decay + options.damping
                self._auxiliary_optimizer.step(estimate.auxiliary, sizes.auxiliary, damped)
            estimate.auxiliary.clear()

        later, step, self._later, self._lower_step = self._later, self._lower_step, None, None
        if later:
            move_auxiliary()
            lower = later.take()
        if self._whitened:
            seen = step.row_norms() if step else lower
            self._whitened.whitening.observe(seen, options.optimizer.second_moment)
        if not step:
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
        """The solver's directions on the next batches. Y may take its step in the same pass."""
        losses = self._first_losses or self._draw_losses(self.steps_taken)
        self._first_losses = None
        self._rounding.seed(partial(stream_seed, self._options.seed, "rounding", self.steps_taken))
        if self._subspaces.advance(self.steps_taken) and self._subspaces.lasting:
            self._lower_optimizer.restart()
            self._auxiliary_optimizer.restart()
        estimate = self._checked_estimate(losses)
        self._group.all_reduce_estimate(estimate)
        return estimate

    def _checked_estimate(self, losses: Losses) -> Estimate:
        """A step that did not replay the model faithfully is taken again, in a way that does."""
        if not engine.is_foreign(losses.lower):
            return self._estimate(losses)
        mismatches = 0
        while True:
            buffers = engine.BufferWatch(self._problem.model, self._changing)
            estimate = self._estimate(losses)
            # It cannot be taken again if Y, or an estimator's own state, has moved already.
            stepped = bool(self._lower_step and self._lower_step.taken)
            repeatable = not (stepped or hasattr(self._estimator, "SAVED"))
            self._changing += (changed := buffers.newly_changed())
            mismatch = self._network.mismatch.take() and not changed
            if not (changed or mismatch):
                return estimate
            # A GPU's kernels may differ from run to run, so one mismatch is no proof.
            if mismatch and ((mismatches := mismatches + 1) > 1 or not repeatable):
                losses = unsegmented(losses)
                self._stop_recomputing()
            if not (repeatable and buffers.can_restore):
                self._warnings += [diagnostics.UNCORRECTED_BUFFER] * bool(changed)
                return estimate
            del estimate
            buffers.restore()

    def _stop_recomputing(self) -> None:
        self._options = self._options.model_copy(update={"recompute": False})
        if self.differences and self.differences.has_exact:
            self.differences = None
        right = not (self.differences or self._solver.subtracts or self._lower_step)
        self._warnings.append(diagnostics.mismatch_warning(corrected=right))

    def _estimate(self, losses: Losses) -> Estimate:
        whole = self.steps_taken % self._options.lower_steps == 0
        scales = self._whitened.whitening.scales() if self._whitened and whole else ()
        at = self._iterate(losses, self.differences if whole else None, scales)
        self._at = at if self._whitened else None
        self._lower_step = step = self._begin_lower_step(losses.lower)
        if step:
            shared = replace(at.oracle, step_lower=step.take if self._shares_pass else None)
            at = at._replace(oracle=shared, wants_gradient=False)
        with self._replaying_step():
            defers = step or at.defer_gradient
            later = DeferredGradient(at, self._changing, self._group, step) if defers else None
            if step and not (whole and self._solver.bilevel):
                estimate = Estimate(step.take().loss, [], [], [])
            else:
                estimate = self._estimator(at) if whole else ordinary(at)
        self._later = None if estimate.lower or (step and step.taken) else later
        return estimate

    def _begin_lower_step(self, loss: engine.Loss) -> LowerStep | None:
        if not steps_in_backward(options := self._options):
            return None
        stepsize = stepsizes_at(self.steps_taken, options).lower
        rule = self._lower_optimizer, stepsize, options
        return LowerStep(self._network, loss, *rule, self._group, hold=self._holds(len(loss)))

    def _holds(self, micro_batches: int) -> bool:
        lean = self._options.storage == "bf16"
        return engine.holds_gradient(self._network, micro_batches, self._boundary_bytes, lean)

    def accumulation_bytes(self, micro_batches: int) -> int:
        """What a step on so many holds at most beyond a step on one."""
        if not steps_in_backward(self._options) or self._holds(1):
            return 0
        return min(engine.gradient_bytes(self._network), (micro_batches - 1) * self._boundary_bytes)

    def resume(self) -> None:
        """Bring what a checkpoint does not hold in line with the restored state."""
        self._first_losses = None
        if self._problem.state is None:
            for step in range(1, self.steps_taken):
                self._draw_losses(step)

    def metrics(self) -> dict[str, float]:
        if not self._solver.bilevel:
            return {}
        return {
            "auxiliary_norm": self._auxiliary_norm,
            "hypergradient_norm": engine.total_norm(self.upper.average),
            **({"auxiliary_stepsize": self._whitened.stepsize} if self._whitened else {}),
            **self._savings,
            **diagnostics.difference_metrics(self.differences),
        }

    def warnings(self) -> list[str]:
        found = super().warnings()
        if self._whitened and (count := self._whitened.blowups) > _HARMLESS_BLOWUPS:
            found.append(
                f"Z blew up {count} times, and began again with half its step, so x may have gone "
                "astray. Lower optimizer.relative_step, or raise optimizer.leak or rank_ratio."
            )
        return found

    def _bound_auxiliary(self) -> None:
        norm = checked_norm(self.steps_taken, "auxiliary", self.auxiliary)
        allowed = 0.0 if self._whitened and self._whitened.has_blown_up(norm) else norm
        bound = self._options.auxiliary_bound
        if bound is not None and allowed > bound:
            # It stays there until its next step.
            left = self._options.steps - self.steps_taken + 1
            self.steps_at_bound += max(1, min(self._options.lower_steps, left))
            allowed = bound
        if allowed < norm:
            for stored in self.auxiliary:
                with self._rounding.editing(stored) as block:
                    block.mul_(allowed / norm)
        self._auxiliary_norm = allowed


def _shrinkage(tensors: Sequence[Tensor], limit: float | None) -> float:
    return 1.0 if limit is None else limit / max(engine.total_norm(tensors), limit)
