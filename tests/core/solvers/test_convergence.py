"""Where the recursion ends, on problems with a known answer."""

import pytest
import torch
from torch import nn
from torch.nn import functional

from bros_core import solve
from bros_core._catalog import SolveOptions as Options
from bros_core._engine.micro_batches import MicroBatch, Segment
from bros_core._recursion.loop import Recursion
from bros_core._recursion.problem import Problem
from bros_core._solvers.bros import estimator as bros
from tests.core import reference
from tests.core.quadratic import Quadratic

PLAIN = {"upper_step": "sgd", "weight_decay": 0, "clip": None}


def counterexample_limit():
    """The end of the paper's appendix C: H = diag(1, 2, 3), c = d = e1, m = 3, r = 2."""
    model = nn.Linear(3, 1, bias=False).double()
    x = torch.zeros((), dtype=torch.float64, requires_grad=True)
    curvature = torch.tensor([1.0, 2.0, 3.0]).double()

    def g(eye):
        y = model(eye)[:, 0]
        return (curvature * y**2).sum() / 2 - x * y[0]

    batches = [torch.eye(3).double()]
    history = solve(
        model,
        x,
        train_loss=g,
        validation_loss=lambda eye: x**2 / 2 + model(eye)[0, 0],
        train_batches=batches,
        validation_batches=batches,
        evaluate=lambda: {"x": x.item()},
        rank_ratio=2 / 3,
        stepsizes={"upper": 0.05, "lower": 0.05, "auxiliary": 0.02, "average": 0.5},
        steps=3000,
        eval_every=10,
        **PLAIN,
    )
    return torch.tensor([progress.metrics["x"] for progress in history[50:]]).mean().item()


@pytest.mark.slow
def test_bros_solves_the_counterexample():
    assert counterexample_limit() == pytest.approx(-1, abs=0.04)


@pytest.mark.slow
def test_uncorrected_sketch_settles_at_the_wrong_point(monkeypatch):
    monkeypatch.setattr(bros, "coefficients", lambda m, r: (1, 0, 0))
    assert counterexample_limit() == pytest.approx(-20 / 39, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "tolerance"), [("ma_soba", 1e-8), ("bros", 0.1)])
def test_hypergradient_matches_an_implicit_solve(solver, tolerance):
    """Weighted logistic regression at fixed x: h against Newton's method and a dense solve."""
    inputs, labels = torch.randn(2, 30, 8).double(), torch.randint(3, (2, 30))
    x, decay = torch.randn(30).double().requires_grad_(), 0.1

    def g(outputs):
        return (x.sigmoid() * functional.cross_entropy(outputs, labels[0], reduction="none")).mean()

    def f(outputs):
        return functional.cross_entropy(outputs, labels[1])

    def regularised(y):
        return g(inputs[0] @ y.view(3, 8).T) + decay / 2 * y.square().sum()

    y = torch.zeros(24, dtype=torch.float64, requires_grad=True)
    for _ in range(12):
        hessian = torch.autograd.functional.hessian(regularised, y)
        (slope,) = torch.autograd.grad(regularised(y), y, create_graph=True)
        # At the solution, a Newton step's derivative for x is the implicit function's.
        stepped = y - torch.linalg.solve(hessian, slope)
        y = stepped.detach().requires_grad_()
    (exact,) = torch.autograd.grad(f(inputs[1] @ stepped.view(3, 8).T), x)

    model = nn.Linear(8, 3, bias=False).double()
    problem = Problem(
        model,
        [x],
        lambda: [MicroBatch(inputs[0], [Segment(model), Segment(g)])],
        lambda: [MicroBatch(inputs[1], [Segment(model), Segment(f)])],
    )
    size, average, steps = (1, 0.5, 600) if solver == "ma_soba" else (0.15, 0.003, 2500)
    sizes = {"upper": 0, "lower": size, "auxiliary": size, "average": average}
    options = Options(
        solver=solver, rank_ratio=0.5, stepsizes=sizes, weight_decay=decay, steps=steps
    )
    recursion = Recursion(problem, options)
    for _ in range(steps):
        recursion.step()
    assert reference.relative_error(recursion.upper.average, [exact]) < tolerance


def solve_quadratic(**options):
    torch.manual_seed(0)
    model = Quadratic()
    batches = {"train_batches": [None], "validation_batches": [None]}
    solve(model, model.x, train_loss=model.g, validation_loss=model.f, **batches, **options)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("upper_step", ["sgd", "normalized"])
def test_recursion_reaches_the_closed_form_optimum(upper_step):
    sizes = {"upper": 0.02, "lower": 0.05, "auxiliary": 0.03}
    options = PLAIN | {"upper_step": upper_step}
    model = solve_quadratic(rank_ratio=0.6, steps=2000, stepsizes=sizes, **options)
    response = torch.linalg.solve(model.hessian, model.coupling.T)
    best = torch.linalg.solve(torch.eye(3) + response.T @ response, response.T @ model.target)
    assert reference.relative_error([model.x], [best]) < 0.15


def test_ma_soba_is_algorithm_1_line_by_line():
    alpha, beta, gamma, theta, decay, damping = 0.3, 0.1, 0.05, 0.4, 0.01, 0.2
    torch.manual_seed(0)
    start = Quadratic()
    x, y = start.x.detach(), start().detach()
    z, h = torch.zeros_like(y), torch.zeros_like(x)
    for k in range(20):
        x, y, z, h = (
            x - alpha * (k + 1) ** -0.6 * h,
            y - beta * (k + 1) ** -0.4 * (start.hessian @ y - x @ start.coupling + decay * y),
            z - gamma * (start.hessian @ z + (decay + damping) * z - (y - start.target)),
            (1 - theta) * h + theta * (x + start.coupling @ z),
        )
    model = solve_quadratic(
        solver="ma_soba",
        steps=20,
        stepsizes={"upper": alpha, "lower": beta, "auxiliary": gamma, "average": theta},
        schedule={"upper": "power", "lower": "power", "auxiliary": "constant"},
        damping=damping,
        **PLAIN | {"weight_decay": decay},
    )
    assert reference.relative_error([model.x, model()], [x, y]) < 1e-13


@pytest.mark.parametrize("solver", ["bros", "one_sided"])
def test_ratio_one_is_ma_soba(solver):
    expected = solve_quadratic(solver="ma_soba", recompute=False, steps=50)
    for ratio, same in [(1, True), (0.5, False)]:
        model = solve_quadratic(solver=solver, rank_ratio=ratio, steps=50)
        error = reference.relative_error([model.x, model()], [expected.x, expected()])
        assert (error < 1e-13) == same


def test_one_seed_gives_one_result():
    first, again, other = (solve_quadratic(seed=seed, steps=20) for seed in (1, 1, 2))
    assert torch.equal(first.x, again.x) and torch.equal(first(), again())
    assert not torch.equal(first.x, other.x)
