"""`penalty`: the first-order penalty method."""

from pydantic import Field

from bros_core._definitions import Part, SolverDefinition
from bros_core._fields import Number, Section

UNAVERAGED = {"stepsizes": {"average": 1}}
"""For a baseline that keeps no moving average of the hypergradient."""


class Penalty(Section):
    """The weight of the training loss in the penalised objective."""

    multiplier: Number = Field(10.0, ge=1e-3, le=1e6)
    """μ in f + μg. The hypergradient's bias falls as 1/μ, which is the paper's coefficient."""


PENALTY = SolverDefinition(
    name="penalty",
    summary="a first-order penalty method with two models",
    code=f"{__package__}.estimator:Estimator",
    lags=False,
    subtracts=True,
    parts=[Part("penalty", Penalty, "on")],
    defaults=UNAVERAGED,
)
