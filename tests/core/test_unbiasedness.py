"""The estimators against a dense Hessian.

The formulas are checked over many draws, and `test_engine` shows that the solver computes the
two-query formula draw by draw. The solvers themselves are checked here over fewer draws.
"""

import pytest
import torch

from bros_core._catalog import SolveOptions as Options
from bros_core._recursion.loop import Recursion
from bros_core._solvers.bros import estimator as bros
from tests.core import reference
from tests.core.quadratic import Quadratic, join

UNBIASED, BIASED = 4.5, 10


@pytest.fixture(scope="module")
def formula_scores():
    torch.manual_seed(0)
    problem, draws = Quadratic(), 150_000
    zs = [torch.randn(shape).double() for shape in problem.shapes]
    ps = [reference.haar(draws, m, r) for (m, _), r in zip(problem.shapes, (2, 2, 3), strict=True)]
    xis = [reference.signs(draws, p.shape[-1], 1) for p in ps]
    us = [reference.signs(draws, n, 1) for _, n in problem.shapes]
    ks = [reference.own_factor(p) for p in ps]
    ws = [1 + reference.signs(draws, 1, 1) * (k - 1) ** 0.5 for k in ks]
    drawn = problem.product, ps, zs, xis, us
    estimates = {
        "literal": reference.literal(*drawn),
        "two queries": reference.two_queries(*drawn, ws, ws),
        "uncorrected": reference.uncorrected(problem.product, ps, zs),
        "one merged query times k": reference.two_queries(*drawn, [1, 1, 1], ks),
    }
    exact = join(problem.product(zs))
    return {name: reference.largest_z_score(join(e), exact) for name, e in estimates.items()}


@pytest.mark.parametrize("formula", ["literal", "two queries"])
def test_corrected_formulas_are_unbiased(formula_scores, formula):
    assert formula_scores[formula] < UNBIASED


@pytest.mark.parametrize("formula", ["uncorrected", "one merged query times k"])
def test_negative_controls_are_biased(formula_scores, formula):
    assert formula_scores[formula] > BIASED


@pytest.mark.parametrize(("m", "r"), [(3, 2), (6, 2), (6, 5), (784, 196)])
def test_coefficients_undo_the_haar_moments(m, r):
    assert bros.coefficients(m, r) == pytest.approx(reference.constants(m, r), rel=1e-9)


def solver_scores(draws, **options):
    """The largest z-score of the lower, the auxiliary and the upper direction."""
    model = Quadratic()
    recursion = Recursion(model.problem(), Options(rank_ratio=0.4, **options))
    for block in recursion.auxiliary:
        block.normal_()
    y, z, x = model().detach(), join([block.T for block in recursion.auxiliary]), model.x.detach()
    exact = (
        model.hessian @ y - x @ model.coupling,
        model.hessian @ z - (y - model.target),
        x + model.coupling @ z,
    )
    samples = []
    for recursion.steps_taken in range(draws):
        _, *directions, (upper,) = recursion.estimate()
        samples.append([*(join([reference.dense(d).T for d in ds]) for ds in directions), upper])
    columns = map(torch.stack, zip(*samples, strict=True))
    return [reference.largest_z_score(*pair) for pair in zip(columns, exact, strict=True)]


@pytest.mark.parametrize(
    ("solver", "projector"), [("bros", "haar"), ("one_sided", "haar"), ("one_sided", "coordinate")]
)
def test_all_three_directions_are_unbiased(solver, projector):
    assert max(solver_scores(2000, solver=solver, projector=projector)) < UNBIASED


def test_solver_without_its_correction_is_biased(monkeypatch):
    monkeypatch.setattr(bros, "coefficients", lambda m, r: (1, 0, 0))
    lower, auxiliary, upper = solver_scores(1000)
    assert auxiliary > BIASED
    assert max(lower, upper) < UNBIASED
