"""Y's step from its whole gradient, taken for each weight in the backward pass.

A sketch's noise would cost a deep model more than half its steps, and this holds less.
"""

from collections.abc import Mapping

import torch
from torch import Tensor

from bros_core import _engine as engine
from bros_core._recursion.data_parallel import ProcessGroup
from bros_core._recursion.estimate import Direction, full_space
from bros_core._recursion.optimizers import Optimizer, row_norms
from bros_core._spec import SOLVERS, Options


def steps_in_backward(options: Options) -> bool:
    spec = options.optimizer
    return spec.in_backward and spec.state == "full" and not SOLVERS[options.solver].subtracts


def shares_pass(options: Options, loss: engine.Loss, large: bool, exact: bool) -> bool:
    """Whether the step takes its gradient from the pass for the Hessian-vector products.

    A large model has no room for a segment's gradient beside Z's sketch, nor one in bf16 for the
    tangents of all micro-batches. A foreign model's pass may be taken again, from the same Y.
    """
    lean = exact and options.storage == "bf16"
    return SOLVERS[options.solver].bilevel and not (large or lean or engine.is_foreign(loss))


class LowerStep:
    """It is taken once. The whole gradient's norm comes too late, so `clip` limits each block's."""

    def __init__(
        self,
        network: engine.Network,
        loss: engine.Loss,
        optimizer: Optimizer,
        stepsize: float,
        options: Options,
        group: ProcessGroup,
        *,
        hold: bool,
    ) -> None:
        self._network, self._loss, self._group, self._hold = network, loss, group, hold
        self._optimizer, self._stepsize = optimizer, stepsize
        self._clip, self._decay = options.clip, options.weight_decay
        self.taken = False
        self._norms: dict[int, Tensor] = {}
        self._early: dict[int, Tensor] = {}
        # Ranks can finish blocks in different orders, as experts go unused, and must sum in one.
        blocks = network.blocks
        self._turns = sorted(range(len(blocks)), key=lambda index: blocks[index].projectable)

    def take(
        self,
        observe: engine.OnGradient | None = None,
        shared: Mapping[int, engine.Shared] | None = None,
        *,
        repeat: bool = False,
    ) -> engine.Evaluation:
        """`observe` sees this rank's gradients. The result is this rank's too."""

        def on_gradient(index: int, gradient: Tensor) -> None:
            if observe:
                observe(index, gradient)
            if self._group.world_size == 1:
                return self._apply(index, gradient)
            self._early[index] = gradient
            while self._turns and self._turns[-1] in self._early:
                turn = self._turns.pop()
                self._apply(turn, self._group.all_reduce(self._early.pop(turn)))
            return None

        self.taken = True
        self._optimizer.count_step()
        return engine.in_backward(
            self._network, self._loss, on_gradient, shared or {}, repeat=repeat, hold=self._hold
        )

    def row_norms(self) -> list[Direction]:
        """Of the gradient before clipping, which is all that whitening needs of it."""
        return full_space([self._norms[index] for index in range(len(self._norms))])

    @torch.no_grad()
    def _apply(self, index: int, gradient: Tensor) -> None:
        self._norms[index] = norms = row_norms(gradient).clone()
        if self._clip is not None:
            gradient.mul_(self._clip / norms.norm().clamp(min=self._clip))
        self._optimizer.step_block(index, full_space([gradient])[0], self._stepsize, self._decay)
