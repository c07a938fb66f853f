"""`one_sided`: our own variant, which projects only the Hessian product's output."""

from bros_core._definitions import SolverDefinition

ONE_SIDED = SolverDefinition(
    name="one_sided",
    summary="a faster variant that projects only the result of each Hessian product",
    code=f"{__package__}.estimator:estimate",
    projects=True,
    defaults={"projector": "coordinate"},
)
