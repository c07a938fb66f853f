"""`zofo`: the penalty method with a zeroth-order upper step."""

from pydantic import Field

from bros_core._definitions import Part, SolverDefinition
from bros_core._fields import Count, Integer, Number
from bros_core._solvers.penalty.definition import UNAVERAGED, Penalty


class Zofo(Penalty):
    """The penalty, and the random steps that stand in for a gradient of x."""

    perturbation: Number = Field(0.02, ge=1e-9, le=1e3)
    """ε: the objective is compared at x ± εu, for Gaussian u."""
    central: bool = True
    """`false` compares x + εu with x itself."""
    directions: Integer = Field(1, ge=1, le=1024)
    """How many u are averaged."""
    every: Count = 1
    """Steps between updates of x."""


# A zeroth-order step moves every entry of x at random, so it must be short where x is large.
_UPPER_STEPS = {"rows": 0.005, "network": 3e-4}

ZOFO = SolverDefinition(
    name="zofo",
    summary="the penalty method, with random trial steps in place of a gradient for x",
    code=f"{__package__}.estimator:Estimator",
    differentiates_upper=False,
    lags=False,
    subtracts=True,
    parts=[Part("zofo", Zofo, "on")],
    defaults=UNAVERAGED,
    by_upper={kind: {"stepsizes": {"upper": size}} for kind, size in _UPPER_STEPS.items()},
)
