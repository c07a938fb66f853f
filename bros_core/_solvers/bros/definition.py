"""`bros`: the paper's solver."""

from bros_core._definitions import SolverDefinition
from bros_core._fields import invalid
from bros_core._spec import Options


def _check(options: Options) -> None:
    if options.projector != "haar":
        reason = "The correction in 'bros' holds for Haar projectors only. Use 'one_sided'"
        raise invalid("projector", reason)


BROS = SolverDefinition(
    name="bros",
    summary="the paper's method, in random subspaces with their bias corrected",
    code=f"{__package__}.estimator:estimate",
    projects=True,
    whitens=True,
    relative_step=0.4,
    check=_check,
)
