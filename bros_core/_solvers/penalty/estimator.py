"""The first-order penalty method F²SA: Kwon, Kwon, Wright and Nowak, with a constant λ.

It keeps two models. Y descends g, and Y' descends f/λ + g. x descends
∇f(Y') + λ(∇g(Y') - ∇g(Y)). Y' is stored as Z = λ(Y - Y'), which tends to the other solvers' Z as
λ grows, so that their step sizes, damping and bound carry over. With γ = β, plain SGD and no
damping, both models take exactly the authors' steps.
"""

from collections.abc import Sequence

from torch import Tensor

from bros_core._engine import IDENTITY, Oracle, Point
from bros_core._recursion import Estimate, Iterate, flat_copies, full_space, zero_sketches
from bros_core._solvers.penalty.definition import Penalty
from bros_core._spec import Options, section_of


class Estimator:
    def __init__(self, options: Options) -> None:
        self._multiplier = (section_of(options, Penalty) or Penalty()).multiplier

    def __call__(self, at: Iterate) -> Estimate:
        return directions(at.oracle, at.auxiliary, self._multiplier)


def models(oracle: Oracle, auxiliary: Sequence[Tensor], multiplier: float) -> tuple[Point, Point]:
    """Y and Y'."""
    return Point(oracle), Point(oracle, auxiliary, -1 / multiplier)


def directions(oracle: Oracle, auxiliary: Sequence[Tensor], multiplier: float) -> Estimate:
    trained, penalised = models(oracle, auxiliary, multiplier)
    gradients = zero_sketches(oracle, [IDENTITY] * len(auxiliary))
    loss, upper = trained.add_lower(gradients, 1.0, first=True)
    residuals = [each.mul_(multiplier) for each in flat_copies(gradients)]
    lower_part = penalised.add_lower(residuals, -multiplier).upper
    upper_part = penalised.add_upper(residuals, -1.0).upper
    return Estimate(
        loss,
        full_space(gradients),
        full_space(residuals),
        [-(multiplier * a + b + c) for a, b, c in zip(upper, lower_part, upper_part, strict=True)],
    )
