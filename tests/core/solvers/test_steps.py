"""Schedules, optimizers, clipping, damping and the bound on Z."""

import pytest
import torch
from torch import nn

from bros_core._catalog import SolveOptions as Options
from bros_core._engine.micro_batches import MicroBatch, Segment
from bros_core._engine.projection.projectors import IDENTITY, Factored, haar
from bros_core._recursion.estimate import Direction
from bros_core._recursion.loop import Recursion
from bros_core._recursion.optimizers import Optimizer
from bros_core._recursion.problem import Problem
from bros_core._recursion.schedules import stepsizes_at
from bros_core._recursion.upper import UpperStep
from bros_core._spec.options import OptimizerSpec
from tests.core import reference

CONSTANT = dict.fromkeys(["upper", "lower", "auxiliary"], "constant")


def test_warmup_and_cosine_follow_pytorchs_schedulers():
    options = Options(steps=50, schedule={"warmup_steps": 10}, stepsizes={"lower": 2})
    schedulers, optimizer = torch.optim.lr_scheduler, torch.optim.SGD([torch.zeros(1)], 2)
    parts = [
        schedulers.LinearLR(optimizer, 0.1, total_iters=9),
        schedulers.CosineAnnealingLR(optimizer, 40),
    ]
    scheduler = schedulers.SequentialLR(optimizer, parts, [10])
    for step in range(50):
        assert stepsizes_at(step, options).lower == pytest.approx(scheduler.get_last_lr()[0])
        optimizer.step()
        scheduler.step()


def test_power_decay_uses_the_papers_exponents():
    options = Options(
        schedule={"upper": "power", "lower": "power", "auxiliary": "constant"},
        stepsizes=dict.fromkeys(["upper", "lower", "auxiliary", "average"], 1),
    )
    expected = {"upper": 1 / 8, "lower": 1 / 4, "auxiliary": 1, "average": 1}
    assert stepsizes_at(31, options).model_dump() == pytest.approx(expected)


def projector(rank=3):
    return haar(6, rank, torch.default_generator, torch.float64)


def direction(basis):
    rank = basis.matrix.shape[1]
    return Direction(Factored(basis, torch.randn(4, rank).double()))


@pytest.mark.parametrize("method", ["sgd", "momentum", "adamw"])
def test_full_state_optimizers_equal_pytorchs(method):
    ours = torch.randn(4, 6).double()
    theirs, decay = nn.Parameter(ours.clone()), 0 if method == "momentum" else 0.1
    optimizer = Optimizer([ours], method, OptimizerSpec())
    expected = {
        "sgd": torch.optim.SGD([theirs], 0.1, weight_decay=decay),
        # An average of gradients is a tenth of their discounted sum.
        "momentum": torch.optim.SGD([theirs], 0.1 * 0.1, momentum=0.9),
        "adamw": torch.optim.AdamW([theirs], 0.1, (0.9, 0.99), weight_decay=decay),
    }[method]
    for _ in range(8):
        step = Direction(direction(projector()).main, direction(projector(1)).main)
        theirs.grad = 0.5 * reference.dense(step)
        expected.step()
        optimizer.step([step], 0.1, decay, scale=0.5)
    torch.testing.assert_close(ours, theirs.detach(), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("method", ["momentum", "adamw"])
def test_subspace_state_follows_its_stated_rule(method):
    """The first moment restarts with each projector, and a row's second moment carries over."""
    found = torch.zeros(4, 6).double()
    optimizer = Optimizer([found], method, OptimizerSpec(state="subspace"))
    expected, seen = torch.zeros_like(found), []

    def recent_mean(values, decay):
        weights = decay ** torch.arange(len(values)).flip(0).double()
        return torch.einsum("t,t...->...", weights / weights.sum(), torch.stack(values))

    for basis in (projector(), projector()):
        optimizer.restart()
        for count in range(1, 5):
            step = direction(basis)
            seen.append(step.main.values.clone())
            update = recent_mean(seen[-count:], 0.9)
            if method == "adamw":
                update /= recent_mean([g**2 for g in seen], 0.99).mean(1, keepdim=True).sqrt()
            expected -= 0.1 * update @ basis.matrix.T
            optimizer.step([step], 0.1, 0)
    torch.testing.assert_close(found, expected, rtol=1e-6, atol=1e-6)


def test_rmsprop_equals_pytorchs_adam_without_momentum_on_rows_of_one_size():
    ours = torch.randn(4, 6).double()
    theirs = nn.Parameter(ours.clone())
    optimizer = Optimizer([ours], "rmsprop", OptimizerSpec())
    expected = torch.optim.AdamW([theirs], 0.1, (0.0, 0.99), weight_decay=0.1)
    for _ in range(8):
        theirs.grad = (torch.randn(4, 1) * torch.randn(4, 6).sign()).double()
        expected.step()
        optimizer.step([Direction(Factored(IDENTITY, theirs.grad))], 0.1, 0.1)
    torch.testing.assert_close(ours, theirs.detach(), rtol=1e-10, atol=1e-10)


def bowl(**options):
    """g = 3/2·‖Y‖² and f = ΣY, from Y = 1, so that Z tends to 1/(3 + decay + damping)."""
    model, eye = nn.Linear(8, 2, bias=False).double(), torch.eye(8).double()
    nn.init.ones_(model.weight)
    x = torch.zeros(1).double().requires_grad_()
    g = [MicroBatch(eye, [Segment(lambda inputs: 1.5 * model(inputs).square().sum())])]
    f = [MicroBatch(eye, [Segment(lambda inputs: model(inputs).sum())])]
    settings = Options(**{"solver": "ma_soba", "schedule": CONSTANT, "weight_decay": 0} | options)
    return Recursion(Problem(model, [x], lambda: g, lambda: f), settings)


@pytest.mark.parametrize(("clip", "length"), [(None, 12), (100, 12), (2, 2)])
def test_clipping_limits_the_lower_gradients_norm(clip, length):
    recursion = bowl(clip=clip, stepsizes={"lower": 0.1})
    recursion.step()
    assert (recursion.lower[0] - 1).norm().item() == pytest.approx(0.1 * length)


@pytest.mark.parametrize(
    ("options", "entry"),
    [({}, 1 / 3), ({"damping": 1.5, "weight_decay": 0.5}, 1 / 5), ({"auxiliary_bound": 0.4}, 0.1)],
)
def test_where_z_settles(options, entry):
    recursion = bowl(stepsizes={"auxiliary": 0.1}, **options)
    for _ in range(60):
        recursion.step()
    torch.testing.assert_close(recursion.auxiliary[0], torch.full((2, 8), entry).double())


@pytest.mark.parametrize(("state", "subspaces"), [("full", 4), ("subspace", 2)])
def test_subspace_state_holds_a_projector_until_its_refresh(state, subspaces):
    optimizer = {"lower": "momentum", "state": state, "refresh_every": 2}
    recursion, bases = bowl(solver="bros", optimizer=optimizer), []
    for _ in range(4):
        bases.append(recursion.estimate().lower[0].main.basis.matrix)
        recursion.step()
    assert len(torch.stack(bases).unique(dim=0)) == subspaces


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_normalised_step_ignores_the_hypergradients_scale(scale):
    x = torch.zeros(4).double()
    upper = UpperStep([x], "normalized", lr_scale=1)
    upper.observe([scale * torch.tensor([1.0, -1, 0, 0]).double()], share=1)
    upper.step(0.2)
    assert x.tolist() == pytest.approx([-0.2, 0.2, 0, 0])
