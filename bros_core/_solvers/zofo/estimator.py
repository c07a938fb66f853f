"""Bilevel-ZOFO: Shirkavand, Yan, He and Huang.

Both models take the penalty method's first-order steps. x descends a zeroth-order estimate of the
same objective's gradient, so nothing is ever differentiated for x. The authors tune a language
model around its adapters; on our tasks this is an adaptation.
"""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import torch
from torch import Tensor

from bros_core._engine import Oracle, fill_normal
from bros_core._recursion import Estimate, Iterate
from bros_core._solvers.penalty.estimator import directions, models
from bros_core._solvers.zofo.definition import Zofo
from bros_core._spec import Options, section_of


class Estimator:
    SAVED: ClassVar = {"steps": "_steps"}

    def __init__(self, options: Options) -> None:
        self._spec = section_of(options, Zofo) or Zofo()
        self._steps = 0

    def __call__(self, at: Iterate) -> Estimate:
        oracle, _, auxiliary, generator, *_ = at
        estimate = directions(oracle, auxiliary, self._spec.multiplier)
        self._steps += 1
        if self._steps % self._spec.every:
            return estimate
        upper = [torch.zeros_like(x) for x in oracle.upper]
        here = None if self._spec.central else self._objective(oracle, auxiliary)
        for _ in range(self._spec.directions):
            state = generator.get_state()
            slope = self._slope(at, state, here) / self._spec.directions
            for total, u in _with_noise(upper, generator, state):
                total.add_(u, alpha=slope)
        return estimate._replace(upper=upper)

    def _objective(self, oracle: Oracle, auxiliary: Sequence[Tensor]) -> float:
        """f(Y') + λ(g(Y') - g(Y))."""
        trained, penalised = models(oracle, auxiliary, self._spec.multiplier)
        gap = penalised.lower_value() - trained.lower_value()
        return penalised.upper_value() + self._spec.multiplier * gap

    def _slope(self, at: Iterate, state: Tensor, here: float | None) -> float:
        """Along u: forward from the objective `here`, or else by a central difference."""
        oracle, _, auxiliary, generator, *_ = at
        epsilon = self._spec.perturbation

        def move(distance: float) -> None:
            for x, u in _with_noise(oracle.upper, generator, state):
                x.add_(u, alpha=distance)

        move(epsilon)
        ahead = self._objective(oracle, auxiliary)
        if here is not None:
            move(-epsilon)
            return (ahead - here) / epsilon
        move(-2 * epsilon)
        behind = self._objective(oracle, auxiliary)
        move(epsilon)
        return (ahead - behind) / (2 * epsilon)


def _with_noise(
    tensors: Sequence[Tensor], generator: torch.Generator, state: Tensor
) -> Iterator[tuple[Tensor, Tensor]]:
    """Each tensor with its part of u, which is drawn again for every use and never stored."""
    generator.set_state(state)
    for tensor in tensors:
        yield tensor, fill_normal(torch.empty_like(tensor), generator)
