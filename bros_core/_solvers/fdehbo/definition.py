"""`fdehbo`: finite differences with momentum."""

from pydantic import Field

from bros_core._definitions import Part, SolverDefinition
from bros_core._fields import Fraction, Number, Section, invalid
from bros_core._solvers.penalty.definition import UNAVERAGED
from bros_core._spec import Job, Options


class Fdehbo(Section):
    """The differences and the momentum. The radius of Z's ball is `auxiliary_bound`."""

    perturbation: Number = Field(0.01, ge=1e-9, le=1e3)
    """δ: the differences are taken at Y ± δZ."""
    momentum: Fraction = 0.4
    """The share of the last direction that STORM corrects and keeps."""


def _check(options: Options) -> None:
    if isinstance(options, Job) and options.devices > 1:
        raise invalid("devices", "fdehbo's momentum is not shared between devices. It takes 1")


FDEHBO = SolverDefinition(
    name="fdehbo",
    summary="finite differences in full space, with STORM momentum",
    code=f"{__package__}.estimator:Estimator",
    lags=False,
    subtracts=True,
    parts=[Part("fdehbo", Fdehbo, "on")],
    defaults={"auxiliary_bound": 1000, **UNAVERAGED},
    check=_check,
)
