"""`ma_soba`: Chen, Xiao and Balasubramanian. It is `one_sided` with nothing projected."""

from bros_core._definitions import SolverDefinition

MA_SOBA = SolverDefinition(
    name="ma_soba",
    summary="the same recursion in full space",
    code="bros_core._solvers.one_sided.estimator:estimate",
    whitens=True,
)
