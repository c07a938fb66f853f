"""`solve` under AdamW, within constraints, and its history."""

import gc
import itertools

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from torch import nn

import bros_core
from bros_core import SpecError
from bros_core._recursion import Constraints
from bros_core._running.user_losses import _settings
from tests.core.quadratic import Quadratic
from tests.core.reference import relative_error


def two_tasks(weights, **options):
    """The first task is the validation's own, and the second contradicts it."""
    model, inputs = nn.Linear(8, 1), torch.randn(64, 8)
    wanted, path = inputs @ torch.randn(8, 1), []

    def losses(sign):
        return (model(inputs) - sign * wanted).square().mean()

    history = bros_core.solve(
        model,
        weights,
        train_loss=lambda _: weights @ torch.stack([losses(0.8), losses(-1)]),
        validation_loss=lambda _: losses(1),
        train_batches=[None],
        validation_batches=[None],
        evaluate=lambda: path.append(weights.tolist()) or {},
        **{"steps": 300, "eval_every": 10, "rank_ratio": 1} | options,
    )
    return torch.tensor(path), [each.metrics["validation_loss"] for each in history]


@pytest.mark.parametrize(
    ("options", "end"),
    [
        ({"simplex": True}, [1, 0]),
        ({"simplex": True, "bounds": (0.1, None)}, [0.9, 0.1]),
        ({"bounds": (0.2, torch.tensor([1, 2]))}, [1, 0.2]),
    ],
)
def test_weights_stay_in_their_set_and_reach_its_best_point(options, end):
    path, losses = two_tasks(torch.tensor([0.7, 0.7], requires_grad=True), **options)
    assert path[-1].tolist() == pytest.approx(end, abs=0.02) and losses[-1] < losses[0] / 4
    assert path.min() >= min(end) - 1e-6 and path.max() <= max(end) + 1e-6
    assert "simplex" not in options or path.sum(1).tolist() == pytest.approx([1] * len(path))


def test_without_a_set_they_leave_it():
    assert two_tasks(torch.tensor([0.7, 0.7], requires_grad=True))[0].min() < 0


def test_the_projection_is_the_nearest_point():
    x = 0.5 * torch.randn(3, 6).double()
    start, free = x.numpy().copy(), torch.tensor([9.0])
    Constraints([x, free], [(0.05, 0.4), None], [True, False]).project()
    total = {"type": "eq", "fun": lambda point: point.sum() - 1}
    for found, row in zip(x, start, strict=True):
        arguments = {"bounds": [(0.05, 0.4)] * 6, "constraints": total, "tol": 1e-12}
        best = minimize(
            lambda p, row: np.square(p - row).sum(), np.ones(6) / 6, (row,), **arguments
        )
        assert found.tolist() == pytest.approx(best.x, abs=1e-6)
    assert free == 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (1, 0)}, "must not be above"),
        ({"bounds": 3}, "give .low, high."),
        ({"bounds": (torch.ones(3), None)}, "fits .2,."),
        ({"bounds": [(0, 1), (0, 1)]}, "a list of 1"),
        ({"bounds": (0.6, 1), "simplex": True}, "sum to 1"),
    ],
)
def test_an_impossible_set_is_refused(options, message):
    with pytest.raises(SpecError, match=message):
        two_tasks(torch.ones(2, requires_grad=True), **options)


@pytest.mark.parametrize(
    ("given", "rule"),
    [
        ({}, "sgd"),
        ({"optimizer": {"lower": "adamw"}}, "whitened"),
        ({"optimizer": {"lower": "adamw", "auxiliary": "sgd"}}, "sgd"),
        ({"optimizer": {"lower": "adamw"}, "stepsizes": {"auxiliary": 0.1}}, "sgd"),
        ({"optimizer": {"lower": "adamw"}, "solver": "penalty"}, "sgd"),
    ],
)
def test_adamw_whitens_unless_the_plain_rule_was_tuned(given, rule):
    assert _settings(given, nn.Linear(2, 2), 1).optimizer.auxiliary == rule


def whitened_loop(**optimizer):
    """Its distance from the optimum, and its last metrics."""
    torch.manual_seed(0)
    model = Quadratic()
    history = bros_core.solve(
        model,
        model.x,
        train_loss=model.g,
        validation_loss=model.f,
        train_batches=[None],
        validation_batches=[None],
        optimizer={"auxiliary": "whitened", **optimizer},
        stepsizes={"upper": 0.05, "lower": 0.1},
        solver="ma_soba",
        weight_decay=0,
        clip=None,
        steps=800,
    )
    response = torch.linalg.solve(model.hessian, model.coupling.T)
    best = torch.linalg.solve(torch.eye(3) + response.T @ response, response.T @ model.target)
    return relative_error([model.x], [best]), history[-1].metrics


@pytest.mark.slow
def test_the_whitened_loop_reaches_the_closed_form_optimum_unless_it_leaks_much():
    assert whitened_loop()[0] < 0.1 < whitened_loop(leak=0.5)[0] / 2


@pytest.mark.slow
def test_a_step_that_is_too_long_is_halved_until_z_settles(caplog):
    _, usual = whitened_loop()
    _, last = whitened_loop(relative_step=20)
    assert last["auxiliary_stepsize"] < 10 * usual["auxiliary_stepsize"]
    assert last["auxiliary_norm"] < 100
    assert "Z blew up" in caplog.text


def test_the_validation_loss_takes_no_batch_from_the_solver():
    model, x, seen = nn.Linear(8, 1), torch.ones(1, requires_grad=True), []

    def validation_loss(number):
        seen.extend([number] * torch.is_grad_enabled())
        return 0 * model(torch.ones(8)).sum() + number

    history = bros_core.solve(
        model,
        x,
        train_loss=lambda batch: (x * model(batch) ** 2).mean(),
        validation_loss=validation_loss,
        train_batches=[torch.ones(8)],
        validation_batches=(numbers := (number for number in itertools.count())),
        steps=10,
    )
    assert [each.metrics["validation_loss"] for each in history] == [3.5, 3.5]
    assert sorted(set(seen)) == list(range(10))
    gc.collect()
    assert next(numbers) == 10
