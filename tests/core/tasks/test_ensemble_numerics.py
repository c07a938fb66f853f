"""The blend's parts, against scikit-learn, SciPy and closed forms."""

import numpy as np
import pytest
import torch
from scipy.stats import binomtest
from sklearn.linear_model import LogisticRegression
from torch.nn import functional

from bros_core import JobSpec
from bros_core._recursion import Recursion
from bros_core._tasks.cleaning.ensemble import accuracy, noise_model, stacking
from bros_core._tasks.cleaning.ensemble.features import basis
from bros_core._tasks.cleaning.ensemble.models import linear, per_row
from bros_core._tasks.cleaning.ensemble.models.corrector import Corrector
from bros_core._tasks.cleaning.ensemble.models.corrector_features import CorrectorFeatures
from bros_core._tasks.cleaning.ensemble.models.heads import Heads, Objective
from bros_core._tasks.cleaning.ensemble.pool import Pool
from bros_core._training import PeakMemory, Trainer

ROWS, DOUBTFUL, CLASSES, PENALTY = 90, 60, 3, 0.02
SPEC = {"task": "data_cleaning", "dataset": {"id": "own"}, "blend": {}, "steps": 150}


@pytest.fixture
def pool():
    labels = torch.randint(CLASSES, (ROWS,))
    features = torch.randn(ROWS, 4) + functional.one_hot(labels, 4)
    slots, shares = torch.arange(ROWS) % 10, torch.ones(ROWS)
    return Pool(features, features.var(0), labels, slots, shares, DOUBTFUL, CLASSES)


def test_a_plain_head_is_logistic_regression_on_the_other_folds(pool):
    trainer = Trainer(PeakMemory(torch.device("cpu")), 1, None)
    heads = linear.train_plain(pool, JobSpec(**SPEC), trainer, doubtful=True)
    x, y, held = pool.features.numpy(), pool.labels.numpy(), (pool.folds == 2).numpy()

    def gap(rows):
        model = LogisticRegression(C=1 / (heads.penalty * rows.sum()), tol=1e-8).fit(
            x[rows], y[rows]
        )
        ours = heads.held_out(torch.arange(ROWS)[held]).exp().numpy()
        return abs(ours - model.predict_proba(x[held])).max()

    assert gap(~held) < 2e-3 < 0.02 < gap(np.ones(ROWS, bool))


def through_newton(pool, targets, weights, trained, judged, penalty):
    """f at the minimum of g, as a function that autograd can follow."""
    inputs = functional.pad(pool.features.double(), (0, 1), value=1)

    def g(flat):
        matrix = flat.view(-1, CLASSES)
        losses = weights * functional.cross_entropy(inputs @ matrix, targets, reduction="none")
        # The last term fixes the common shift of the biases, which no loss sees.
        return (
            losses[trained].mean()
            + penalty / 2 * matrix[:-1].square().sum()
            + matrix[-1].sum() ** 2
        )

    flat = torch.zeros(inputs.shape[1] * CLASSES, dtype=torch.float64)
    for _ in range(8):
        flat = flat.detach()
        hessian = torch.autograd.functional.hessian(g, flat)
        flat = flat - torch.linalg.solve(hessian, torch.func.grad(g)(flat))
    return functional.cross_entropy((inputs @ flat.view(-1, CLASSES))[judged], pool.labels[judged])


def hypergradient_error(pool, name):
    rows, given = torch.arange(ROWS), functional.one_hot(pool.labels, CLASSES).double()
    if name == "corrector":
        evidence = [torch.randn(n, 5, CLASSES).log_softmax(2) for n in (ROWS, ROWS, ROWS, CLASSES)]
        corrector = Corrector(pool, CorrectorFeatures(*evidence))
        x, losses = corrector.x, corrector.losses
    else:
        own, losses = getattr(per_row, name)(pool)
        x = [own]
    still = {"stepsizes": {"upper": 0}, "damping": 0}
    spec = JobSpec(**SPEC | still | {"schedule": {"lower": "constant", "auxiliary": "constant"}})
    problem = linear.bilevel_problem(Heads(pool, PENALTY), name, x, losses, spec)
    recursion = Recursion(problem, spec)
    for _ in range(spec.steps):
        recursion.step()

    total, doubtful = 0, rows < DOUBTFUL
    for head in range(10 if name == "corrector" else 5):
        seen, targets, weights = pool.folds != head % 5, given, 1
        sets = seen & doubtful, seen & ~doubtful
        if name == "corrector":
            targets, sets = (
                corrector.targets(rows)[:, head].double(),
                (seen, ~doubtful & (pool.slots == head)),
            )
        elif name == "weights":
            weights = 2 * functional.pad(x[0][:, head], (0, ROWS - DOUBTFUL)).sigmoid()
        else:
            shift = functional.pad(x[0][:, head], (0, 0, 0, ROWS - DOUBTFUL))
            targets = ((1 + np.log(CLASSES)) * given + shift).softmax(1)
        total = total + through_newton(pool, targets, weights, *sets, problem.model.penalty)
    exact, ours = (
        torch.cat([each.flatten() for each in part])
        for part in (torch.autograd.grad(total, x), recursion.upper.average)
    )
    return float((ours - exact).norm() / exact.norm())


@pytest.mark.parametrize("name", ["weights", "soft_labels", "corrector"])
def test_the_hypergradient_is_the_implicit_one(pool, name):
    assert hypergradient_error(pool, name) < 0.01


def test_a_corrector_that_is_judged_on_rows_that_it_saw_is_noticed(pool, monkeypatch):
    monkeypatch.setattr(Objective, "_shares", lambda self, rows: pool.seen(rows).repeat(1, 2))
    assert hypergradient_error(pool, "corrector") > 0.2


def test_the_penalty_minimises_generalised_cross_validation():
    x = 0.1 * torch.randn(80, 40).double()
    labels = (x[:, 0] + 0.05 * torch.randn(80) > 0).long()
    centred, y = x - x.mean(0), functional.one_hot(labels).double()

    def error(penalty):
        hat = centred @ torch.linalg.solve(
            centred.T @ centred + 80 * penalty * torch.eye(40), centred.T
        )
        return (y - y.mean(0) - hat @ y).square().sum() / (79 - 1.1 * hat.trace()) ** 2

    best = min(basis._PENALTIES.tolist(), key=error)
    assert 1e-5 < best < 0.05 and basis.ridge_penalty(x.float(), labels, 2) == pytest.approx(best)


@pytest.mark.parametrize(("right", "rows"), [(0, 7), (171, 200), (50, 50)])
def test_the_interval_is_wilsons(right, rows):
    expected = binomtest(right, rows).proportion_ci(method="wilson")
    assert accuracy.wilson(right / rows, rows) == pytest.approx(tuple(expected), abs=1e-4)


def test_the_stacker_recovers_the_weights_that_made_the_labels():
    predictions = {name: (2 * torch.randn(8000, 4)).log_softmax(1) for name in "abc"}
    logits = (
        1.2 * predictions["a"] + 0.4 * predictions["b"] - 0.3 * predictions["c"] + torch.eye(4)[0]
    )
    stacker = stacking.fit_stacker(predictions, logits.softmax(1).multinomial(1)[:, 0])
    assert stacker.weights == pytest.approx({"a": 1.15, "b": 0.38, "c": 0}, abs=0.08)
    assert stacker.bias[0] - stacker.bias[1:].mean() == pytest.approx(0.95, abs=0.15)


def test_the_posterior_is_bayes_rule_for_slips_and_ignores_a_rules_label():
    p = (2 * torch.randn(8000, 3).double()).softmax(1)
    slips = torch.tensor([[0.7, 0.3, 0], [0, 1, 0], [0.1, 0.1, 0.8]]).double()
    labels, q = slips[p.multinomial(1)[:, 0]].multinomial(1)[:, 0], (p @ slips).log()
    found = noise_model.fit_noise_model(p.log(), q, labels, calibrated=True).posterior(
        p.log(), q, labels
    )
    exact = functional.normalize(p * slips.T[labels], p=1)
    assert (found - exact).abs().mean() < 0.02 < 0.1 < (p - exact).abs().mean()

    labels = (p + torch.tensor([0.5, 0, 0])).argmax(1)
    q = (12 * functional.one_hot(labels).double()).log_softmax(1)
    found = noise_model.fit_noise_model(p.log(), q, labels, calibrated=True).posterior(
        p.log(), q, labels
    )
    assert (found - p).abs().mean() < 0.02
