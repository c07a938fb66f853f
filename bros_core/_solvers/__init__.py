"""Solvers estimate the three directions of a step. `_recursion` takes the step."""

from bros_core._solvers import bros, control, one_sided
from bros_core._solvers.estimate import Solver

SOLVERS = {
    "bros": Solver(bros.estimate, projects=True),
    "one_sided": Solver(one_sided.estimate, projects=True),
    "ma_soba": Solver(one_sided.estimate, projects=False),
    "none": Solver(control.estimate, projects=False, bilevel=False),
}
