"""The baselines, against their published updates and on problems with a closed-form answer."""

import pytest
import torch
from torch import nn

from bros_core import SpecError, run, solve
from bros_core._catalog import SolveOptions as Options
from bros_core._recursion.loop import Recursion
from bros_core._solvers.doremi import weights as doremi
from tests.core import reference
from tests.core.jobs import SPECS, in_float64, text_domains
from tests.core.networks import NETWORKS
from tests.core.quadratic import Quadratic

PLAIN = {
    "upper_step": "sgd",
    "weight_decay": 0,
    "clip": None,
    "schedule": dict.fromkeys(["upper", "lower", "auxiliary"], "constant"),
}


def quadratic():
    torch.manual_seed(0)
    return Quadratic()


def solved(scales=(1.0,), **options):
    """Each batch scales both losses, so that a method's use of its batches shows."""
    model = quadratic()
    solve(
        model,
        model.x,
        train_loss=lambda scale: scale * model.g(None),
        validation_loss=lambda scale: model.f(None) / scale,
        train_batches=scales,
        validation_batches=scales,
        eval_every=10_000,
        **PLAIN | options,
    )
    return model.x.detach(), model().detach()


def optimum(multiplier=None):
    """Of the bilevel problem, or of its penalty form."""
    model = quadratic()
    coupling, hessian, eye = model.coupling, model.hessian, torch.eye(3)
    response = torch.linalg.solve(hessian, coupling.T)
    if multiplier is None:
        return torch.linalg.solve(eye + response.T @ response, response.T @ model.target)
    pulled = multiplier * coupling @ (torch.eye(len(hessian)) + multiplier * hessian).inverse()
    slope = eye - multiplier * (pulled @ coupling.T - coupling @ response)
    return torch.linalg.solve(slope, pulled @ model.target)


SIZES = {"upper": 0.05, "lower": 0.2, "auxiliary": 0.2}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "multiplier", "tolerance"),
    [
        ({"solver": "penalty", "penalty": {"multiplier": 2}}, 2, 1e-6),
        ({"solver": "penalty", "penalty": {"multiplier": 1e4}}, None, 1e-3),
        ({"solver": "zofo", "zofo": {"multiplier": 2}}, 2, 1e-4),
        ({"solver": "zofo", "zofo": {"multiplier": 1e4, "directions": 2, "every": 2}}, None, 1e-3),
        ({"solver": "fdehbo"}, None, 1e-4),
    ],
    ids=["penalty", "penalty, large λ", "zofo", "zofo, large λ", "fdehbo"],
)
def test_the_closed_form_optimum_is_reached(options, multiplier, tolerance):
    x, _ = solved(stepsizes=SIZES, steps=400, **options)
    assert reference.relative_error([x], [optimum(multiplier)]) < tolerance


def test_a_small_multiplier_is_measurably_biased():
    assert reference.relative_error([optimum(2)], [optimum()]) > 0.02


def test_penalty_is_the_two_model_method_line_by_line():
    model, scales, multiplier, alpha, beta, decay = quadratic(), (0.5, 1.0, 1.5), 3, 0.05, 0.1, 0.01
    x, z = model.x.detach(), model().detach()
    y = z.clone()
    for scale in scales * 4:

        def slope(at, x=x, scale=scale):
            return scale * (model.hessian @ at - x @ model.coupling) + decay * at

        x, y, z = (
            x - alpha * (x / scale - multiplier * scale * model.coupling @ (y - z)),
            y - beta * ((y - model.target) / scale / multiplier + slope(y)),
            z - beta * slope(z),
        )
    found = solved(
        scales,
        solver="penalty",
        penalty={"multiplier": multiplier},
        stepsizes={"upper": alpha, "lower": beta, "auxiliary": beta},
        weight_decay=decay,
        steps=12,
    )
    assert reference.relative_error(found, [x, z]) < 1e-12


def storm(scales, momentum, radius, corrected=True):
    model = quadratic()
    hessian, coupling = model.hessian, model.coupling

    def directions(x, y, z, scale):
        residual = scale * hessian @ z - (y - model.target) / scale
        return x / scale + scale * coupling @ z, scale * (hessian @ y - x @ coupling), residual

    now = model.x.detach(), model().detach(), torch.zeros(len(hessian)).double()
    before = moving = None
    for scale in scales:
        fresh = directions(*now, scale)
        if before:
            stale = directions(*before, scale) if corrected else fresh
            fresh = [a + momentum * (d - b) for a, d, b in zip(fresh, moving, stale, strict=True)]
        before, moving = now, fresh
        x, y, z = (v - s * d for v, s, d in zip(now, SIZES.values(), moving, strict=True))
        now = x, y, z * min(1, radius / z.norm())
    return now[:2]


def test_fdehbo_is_storm_with_a_ball_line_by_line():
    scales = (0.5, 1.0, 1.5) * 4
    found = solved(
        scales,
        solver="fdehbo",
        fdehbo={"momentum": 0.7},
        auxiliary_bound=3,
        stepsizes=SIZES,
        steps=12,
    )
    assert reference.relative_error(found, storm(scales, 0.7, 3)) < 1e-10
    for wrong in (
        storm(scales, 0.7, 3, corrected=False),
        storm(scales, 0, 3),
        storm(scales, 0.7, 99),
    ):
        assert reference.relative_error(found, wrong) > 1e-3


def directions(build, **options):
    torch.manual_seed(0)
    problem = build()
    recursion = Recursion(problem, Options(**options))
    for block in recursion.auxiliary:
        block.normal_(std=0.1)
    _, lower, auxiliary, upper = recursion.estimate()
    dense = [[reference.dense(direction) for direction in part] for part in (lower, auxiliary)]
    return [*dense, upper], problem.model.state_dict()


BUILDERS = NETWORKS | {
    "gpt": lambda: in_float64("gpt", micro_batch_size=4),
    "resnet18": lambda: in_float64("resnet18", batch_size=24),
}


@pytest.mark.parametrize("network", BUILDERS)
@pytest.mark.parametrize(
    "options",
    [
        {"solver": "penalty", "penalty": {"multiplier": 1e6}},
        {"solver": "fdehbo", "fdehbo": {"perturbation": 1e-7}},
    ],
    ids=["penalty", "fdehbo"],
)
def test_in_the_limit_the_directions_are_ma_sobas(network, options):
    """With dropout on, and with running statistics that move once."""
    found, state = directions(BUILDERS[network], **options)
    expected, expected_state = directions(BUILDERS[network], solver="ma_soba")
    assert max(map(reference.relative_error, found, expected)) < 1e-3
    torch.testing.assert_close(state, expected_state)


@pytest.mark.parametrize("central", [True, False])
def test_zofos_estimate_averages_to_the_penalty_gradient_and_restores_x(central):
    def build():
        return in_float64(
            "gpt", model={"width": 4, "depth": 1, "sequence_length": 4, "dropout": 0.2}
        )

    (*_, expected), _ = directions(build, solver="penalty")
    errors = [
        reference.relative_error(
            directions(build, solver="zofo", zofo={"directions": n, "central": central})[0][2],
            expected,
        )
        for n in (1, 200)
    ]
    assert errors[1] < 0.25 < errors[0]
    problem = build()
    start = problem.upper[0].clone()
    Recursion(problem, Options(solver="zofo", zofo={"central": central})).estimate()
    torch.testing.assert_close(problem.upper[0], start, rtol=0, atol=1e-14)


def test_doremi_clips_each_token_and_averages_over_time():
    """With no smoothing and constant scores s, the weights at step t are softmax(t·η·s)."""
    weights = doremi.Weights(torch.full((3,), 1 / 3), stepsize=0.5, smoothing=0)
    losses = torch.tensor([[3.0, 0], [2, 2], [1, 4]])
    for _ in range(5):
        weights.update(losses, torch.ones(3, 2), torch.tensor([0, 1, 1]))
    scores = torch.tensor([1.0, 1.25, 0])
    path = torch.stack([(0.5 * step * scores).softmax(0) for step in range(1, 6)])
    torch.testing.assert_close([weights.current, weights.average], [path[-1], path.mean(0)])


def test_doremi_gives_a_domain_that_a_batch_lacks_its_last_score():
    weights = doremi.Weights(torch.full((2,), 0.5), stepsize=1, smoothing=0)
    for domain, excess in ((0, 2.0), (1, 0.5)):
        weights.update(torch.tensor([[excess]]), torch.zeros(1, 1), torch.tensor([domain]))
    torch.testing.assert_close(weights.current, torch.tensor([2 + 2, 0.5]).softmax(0))


def test_doremi_finds_the_minimax_weights():
    """Excess losses y² and 4(y - 1)² are equal at y = 2/3, which weights 2/3 and 1/3 give."""
    weights, y = doremi.Weights(torch.full((2,), 0.5), 0.1, 1e-4), torch.zeros(())
    curvature, centre, floor = (
        torch.tensor([1.0, 4]),
        torch.tensor([0.0, 1]),
        torch.tensor([[5.0], [1]]),
    )
    for _ in range(2000):
        excess = curvature * (y - centre) ** 2
        weights.update(floor + excess[:, None], floor, torch.arange(2))
        y -= 0.2 * (weights.current * curvature * (y - centre)).sum()
    assert weights.average.tolist() == pytest.approx([2 / 3, 1 / 3], abs=0.01)


def test_doremi_trains_a_reference_and_gives_up_on_noise():
    reports = []
    spec = SPECS["gpt"] | {"solver": "doremi", "steps": 40, "doremi": {"reference_steps": 150}}
    result = run(spec, text_domains(), on_progress=reports.append)
    weights = dict(zip(*result.hyperparameters.values(), strict=True))
    assert weights["junk"] < 0.1 and sum(weights.values()) == pytest.approx(1)
    assert reports[-1].step == reports[-1].total_steps == 190
    assert any("reference_train_loss" in report.metrics for report in reports)


def test_solve_has_no_domains_for_doremi():
    with pytest.raises(SpecError, match="data_mixture"):
        solve(
            nn.Linear(1, 1),
            torch.ones(1, requires_grad=True),
            train_loss=abs,
            validation_loss=abs,
            train_batches=[],
            validation_batches=[],
            solver="doremi",
        )


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["penalty", "fdehbo", "zofo"])
def test_the_defaults_move_weight_to_the_target_domain(solver):
    spec = SPECS["gpt"] | {"solver": solver, "steps": 150, "mixture": {"target": ["upper"]}}
    spec["model"] = {"width": 16, "depth": 1, "sequence_length": 8}
    metrics = run(spec, text_domains()).metrics
    assert metrics["weight/upper"] > 0.4 > 0.3 > metrics["weight/junk"]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["penalty", "fdehbo"])
def test_the_defaults_clean_digits(solver):
    spec = {"task": "data_cleaning", "dataset": {"id": "digits", "label_noise": 0.4}, "steps": 600}
    found, control = (run(spec | {"solver": name}).metrics for name in (solver, "none"))
    assert found["test_accuracy"] > control["test_accuracy"] + 0.03
    assert found["auroc_weight"] > 0.9
