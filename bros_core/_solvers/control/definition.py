"""The control, beside which every other solver is judged."""

from bros_core._definitions import SolverDefinition
from bros_core._spec import CONTROL

FIXED = SolverDefinition(
    name=CONTROL,
    summary="the control: the same training with the hyperparameters held fixed",
    code="bros_core._recursion:ordinary",
    bilevel=False,
    differentiates_upper=False,
)
