"""`one_sided`: our own variant, which projects only the Hessian-vector product."""

from bros_core._definitions import SolverDefinition

ONE_SIDED = SolverDefinition(
    name="one_sided",
    summary="a faster variant that projects only the result of each Hessian-vector product",
    code=f"{__package__}.estimator:estimate",
    projects=True,
    whitens=True,
    defaults={"projector": "coordinate"},
)
