"""The estimators against a dense Hessian.

The formulas are checked over many draws, and `test_engine` shows that the solver computes the
two-query formula draw by draw. The solvers themselves are checked here over fewer draws.
"""

from dataclasses import replace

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


WHITENED = {"optimizer": {"auxiliary": "whitened"}}


def whiten(recursion):
    """Give it scales that differ threefold between rows, and return them."""
    for squares in recursion._whitened.whitening._squares:
        squares.copy_(torch.logspace(-1, 1, len(squares))[:, None])
    return recursion._whitened.whitening.scales()


def solver_scores(draws, shares=(1,), **options):
    """The largest z-score of the lower, the auxiliary and the upper direction."""
    model = Quadratic()
    recursion = Recursion(model.problem(shares), Options(rank_ratio=0.4, **options))
    if recursion._whitened:
        whiten(recursion)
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "projector"), [("bros", "haar"), ("one_sided", "haar"), ("one_sided", "coordinate")]
)
def test_all_three_directions_are_unbiased(solver, projector):
    assert max(solver_scores(2000, solver=solver, projector=projector)) < UNBIASED


@pytest.mark.slow
def test_solver_without_its_correction_is_biased(monkeypatch):
    monkeypatch.setattr(bros, "coefficients", lambda m, r: (1, 0, 0))
    lower, auxiliary, upper = solver_scores(1000)
    assert auxiliary > BIASED
    assert max(lower, upper) < UNBIASED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shares", "hvp"), [((1,), "exact"), ((0.9, 0.1), "exact"), ((0.1, 0.9), "finite_difference")]
)
def test_a_probe_on_part_of_the_batch_is_unbiased(shares, hvp):
    assert solver_scores(1200, shares, probe_share=0.4, hvp=hvp)[1] < UNBIASED


@pytest.mark.slow
def test_it_is_biased_unless_it_is_scaled_up(monkeypatch):
    scale = bros._scale
    monkeypatch.setattr(bros, "_scale", lambda blocks, probes, _: scale(blocks, probes, 1))
    assert solver_scores(1200, probe_share=0.25)[1] > 1.5 * UNBIASED


@pytest.mark.slow
def test_the_whitened_estimator_is_unbiased():
    assert max(solver_scores(2000, **WHITENED)) < UNBIASED


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["no correction", "the probe's two scales do not cancel"])
def test_wrong_whitened_estimators_are_biased(monkeypatch, fault):
    draw = bros.BiProbe.draw

    def scaled_twice(*arguments):
        probe = draw(*arguments)
        return replace(probe, u=probe.u * arguments[-1] ** 2)

    if fault == "no correction":
        monkeypatch.setattr(bros, "coefficients", lambda m, r: (1, 0, 0))
    else:
        monkeypatch.setattr(bros.BiProbe, "draw", scaled_twice)
    assert solver_scores(1000, **WHITENED)[1] > BIASED


@pytest.mark.parametrize("probe_is_whitened", [True, False])
def test_whitening_is_the_plain_estimator_on_another_hessian(monkeypatch, probe_is_whitened):
    """Draw by draw, S times the estimate is the paper's for S·H·S at Z/S."""
    model, other = Quadratic(), Quadratic()
    whitened = Recursion(model.problem(), Options(rank_ratio=0.4, **WHITENED))
    plain = Recursion(other.problem(), Options(rank_ratio=0.4))
    scales = whiten(whitened)
    for z, u, scale in zip(whitened.auxiliary, plain.auxiliary, scales, strict=True):
        u.copy_(z.normal_() / scale)
    s = join([scale.expand_as(z).T for scale, z in zip(scales, plain.auxiliary, strict=True)])
    other.hessian = s[:, None] * model.hessian * s
    model.target, other.target = model().detach(), other().detach()
    if not probe_is_whitened:
        draw = bros.BiProbe.draw
        monkeypatch.setattr(bros.BiProbe, "draw", lambda *given: draw(*given[:-1], None))
    ours, theirs = (
        join([reference.dense(d).T for d in each.estimate().auxiliary])
        for each in (whitened, plain)
    )
    assert (reference.relative_error([s * ours], [theirs]) < 1e-10) == probe_is_whitened
