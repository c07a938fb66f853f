"""Solvers estimate the three directions of a step. `_recursion` takes the step."""

from bros_core._solvers import bros, control, fdehbo, one_sided, penalty, zofo
from bros_core._solvers.estimate import Solver

_CONTROL = Solver(lambda _: control.estimate, bilevel=False, differentiates_upper=False)

SOLVERS = {
    "bros": Solver(lambda _: bros.estimate, projects=True),
    "one_sided": Solver(lambda _: one_sided.estimate, projects=True),
    "ma_soba": Solver(lambda _: one_sided.estimate),
    "penalty": Solver(penalty.Estimator, lags=False),
    "fdehbo": Solver(fdehbo.Estimator, lags=False),
    "zofo": Solver(zofo.Estimator, differentiates_upper=False, lags=False),
    # Its proxy trains as the control does. The task moves the weights, by `doremi.Weights`.
    "doremi": _CONTROL,
    "none": _CONTROL,
}
