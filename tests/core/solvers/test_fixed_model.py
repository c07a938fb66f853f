"""`hypergradient`, against closed forms, plain autograd and real retraining."""

import copy

import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader

import bros_core
from bros_core import BrosError, SpecError
from bros_core._catalog import SolveOptions as Options
from bros_core._recursion import FixedModel, fixed_model
from tests.core.quadratic import Quadratic, join
from tests.core.reference import relative_error

ROWS, DECAY = 48, 0.05


class Ridge:
    """Weighted ridge regression, on outputs of very different sizes."""

    def __init__(self):
        self.inputs, self.held = torch.randn(ROWS, 8).double(), torch.randn(16, 8).double()
        sizes = torch.tensor([0.1, 1, 10])
        self.outputs, self.wanted = (sizes * torch.randn(n, 3).double() for n in (ROWS, 16))
        self.weights = (0.5 + torch.rand(ROWS).double()).requires_grad_()
        self.model = nn.Linear(8, 3, bias=False).double()
        self.model.weight.data = self.fit().detach().T.contiguous()

    def fit(self):
        weighted = self.inputs.T * self.weights / ROWS
        return torch.linalg.solve(
            weighted @ self.inputs + DECAY * torch.eye(8), weighted @ self.outputs
        )

    def retraining(self):
        loss = (self.held @ self.fit() - self.wanted).square().sum(1).mean() / 2
        return torch.autograd.grad(loss + self.weights.mean(), self.weights)[0]

    def train_loss(self, rows):
        errors = (self.model(self.inputs[rows]) - self.outputs[rows]).square().sum(1)
        return (self.weights[rows] * errors).mean() / 2

    def validation_loss(self, rows):
        errors = (self.model(self.held[rows]) - self.wanted[rows]).square().sum(1)
        return errors.mean() / 2 + self.weights.mean()

    def found(self, **changes):
        arguments = {
            "train_loss": self.train_loss,
            "validation_loss": self.validation_loss,
            "train_batches": list(torch.arange(ROWS).split(24)),
            "validation_batches": [torch.arange(16)],
            "weight_decay": DECAY,
            "steps": 300,
        }
        return bros_core.hypergradient(self.model, self.weights, **arguments | changes)

    def error(self, found):
        return relative_error([found.gradient], [self.retraining()])


@pytest.mark.parametrize(
    ("solver", "tolerance", "changes"),
    [
        ("ma_soba", 0.03, {}),
        ("one_sided", 0.2, {}),
        # At so low a rank, the probe's noise needs a shorter step.
        pytest.param(
            "bros",
            0.2,
            {"steps": 1000, "optimizer": {"relative_step": 0.3}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_it_is_the_derivative_of_retraining(solver, tolerance, changes):
    ridge = Ridge()
    found = ridge.found(solver=solver, rank_ratio=0.5, min_rank=2, **changes)
    assert ridge.error(found) < tolerance and not found.warnings


def test_without_a_solve_it_is_not():
    ridge = Ridge()
    assert ridge.error(ridge.found(steps=1)) > 0.5


def test_the_step_follows_the_scale_of_the_losses():
    ridge = Ridge()
    found = ridge.found(
        train_loss=lambda rows: 1e4 * ridge.train_loss(rows),
        weight_decay=1e4 * DECAY,
        solver="ma_soba",
    )
    assert ridge.error(found) < 0.03


@pytest.mark.parametrize("auxiliary", ["whitened", "sgd"])
def test_one_step_is_the_scaled_gradient(auxiliary):
    ridge = Ridge()
    weight, batches = ridge.model.weight, torch.arange(ROWS).split(24)
    held = torch.arange(16).split(8)
    options = {"steps": 1, "rank_ratio": 1, "optimizer": {"auxiliary": auxiliary}}
    found = ridge.found(validation_batches=held, **options)

    gradients = torch.stack([torch.autograd.grad(ridge.train_loss(b), weight)[0] for b in batches])
    v = gradients.square().mean((0, 2))[:, None]
    squared = 1 / (v.sqrt() + 0.101 * v.mean().sqrt()) if auxiliary == "whitened" else 1
    z = squared * torch.autograd.grad(ridge.validation_loss(torch.arange(16)), weight)[0]
    (slope,) = torch.autograd.grad(ridge.train_loss(torch.arange(ROWS)), weight, create_graph=True)
    expected = 1 / ROWS - torch.autograd.grad((slope * z).sum(), ridge.weights)[0]
    assert relative_error([found.gradient], [expected]) < 1e-9


def test_the_curvature_is_the_largest_eigenvalue():
    model = Quadratic()
    model.hessian += 5 * torch.ones_like(model.hessian) / len(model.hessian) ** 0.5
    options = Options(
        solver="ma_soba", steps=2, optimizer={"auxiliary": "whitened", "relative_step": 1}
    )
    found = FixedModel(problem := model.problem(), options, lambda: [problem.upper_loss()])
    while found.position < fixed_model.fixed_model_steps(options):
        found.step()
    scales = zip(found._whitening.scales(), found.lower, strict=True)
    s = join([scale.expand_as(y).T for scale, y in scales])
    largest = torch.linalg.eigvalsh(s[:, None] * model.hessian * s)[-1].item()
    assert found.metrics()["auxiliary_stepsize"] == pytest.approx(1 / largest, rel=0.01)


def test_a_z_that_blows_up_is_found_again_with_a_smaller_step(monkeypatch):
    ridge, options = Ridge(), {"solver": "ma_soba", "optimizer": {"relative_step": 10}}
    found = ridge.found(**options)
    assert ridge.error(found) < 0.05 and "found again with a step" in found.warnings[0]
    monkeypatch.setattr(fixed_model._Growth, "is_stable", lambda *_: True)
    assert ridge.error(ridge.found(**options)) > 1


def test_where_no_step_is_stable_it_is_the_scaled_gradient():
    ridge = Ridge()
    concave = {"train_loss": lambda rows: -ridge.train_loss(rows), "weight_decay": 0}
    found = ridge.found(solver="ma_soba", **concave)
    assert "only the scaled gradient" in found.warnings[0]
    assert torch.equal(found.gradient, ridge.found(solver="ma_soba", steps=1, **concave).gradient)


def test_a_rare_sharp_batch_does_not_undo_the_solve(monkeypatch):
    ridge = Ridge()

    def error():
        calls = iter(range(10**6))
        batches = [(rows, 1) for rows in torch.arange(ROWS).split(24)]

        class Spiky(list):
            def __getitem__(self, place):
                return batches[place][0], 1e3 if next(calls) == 290 else 1

        found = ridge.found(
            solver="ma_soba",
            train_batches=Spiky(batches),
            train_loss=lambda batch: batch[1] * ridge.train_loss(batch[0]),
        )
        return ridge.error(found), found.warnings

    clipped, warnings = error()
    assert clipped < 0.1 and not warnings
    monkeypatch.setattr("bros_core._recursion.whitening.step._CLIP", 1e9)
    assert error()[1]


def network_case():
    model = nn.Sequential(nn.Linear(8, 16), nn.BatchNorm1d(16), nn.Dropout(), nn.Linear(16, 1))
    inputs, weights = torch.randn(40, 8), torch.ones(40, requires_grad=True)
    decay = torch.tensor(0.1, requires_grad=True)

    def train_loss(rows):
        penalty = decay * model[3].bias.square().sum()
        return (weights[rows] * model(inputs[rows])[:, 0].square()).mean() + penalty

    arguments = {
        "train_loss": train_loss,
        "validation_loss": lambda batch: (model(batch) - 1).square().mean(),
        "train_batches": DataLoader(range(40), batch_size=2, shuffle=True),
        "validation_batches": [torch.randn(4, 8)],
        "steps": 3,
    }
    return model, [weights, decay], arguments


@pytest.mark.parametrize("options", [{}, {"solver": "bros", "storage": "bf16"}])
def test_nothing_of_the_users_changes_and_every_row_has_a_score(options):
    model, hyperparameters, arguments = network_case()
    before, generator = copy.deepcopy([model.state_dict(), hyperparameters]), torch.get_rng_state()
    found = bros_core.hypergradient(model, hyperparameters, **arguments, **options)
    torch.testing.assert_close([model.state_dict(), hyperparameters], before, rtol=0, atol=0)
    assert all(each.grad is None for each in (*model.parameters(), *hyperparameters))
    assert model[2].training and torch.equal(torch.get_rng_state(), generator)
    assert [each.shape for each in found.gradient] == [(40,), ()] and found.gradient[0].all()


@pytest.mark.parametrize("solver", ["bros", "one_sided", "ma_soba"])
def test_bf16_storage_gives_nearly_the_same(solver):
    model, hyperparameters, arguments = network_case()
    full, narrow = (
        bros_core.hypergradient(model, hyperparameters, **arguments, solver=solver, storage=storage)
        for storage in ("full", "bf16")
    )
    assert 0 < relative_error(narrow.gradient, full.gradient) < 0.03


def test_a_sample_and_a_skipped_solve_are_said(monkeypatch):
    model, hyperparameters, arguments = network_case()
    monkeypatch.setattr("bros_core._running.trained_model._MOST_SOLVED", 10)
    del arguments["steps"]
    arguments["train_batches"] = iter(lambda: torch.randint(40, (2,)).tolist(), None)
    unsolved, sampled = bros_core.hypergradient(model, hyperparameters, **arguments).warnings
    assert "with no solve" in unsolved and "from 64 batches" in sampled


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"solver": "penalty"}, ValueError, "cannot be whitened"),
        ({"solver": "none"}, SpecError, "finds no Z at a fixed model"),
        ({"optimizer": {"auxiliary": "adamw"}}, SpecError, "whitened or sgd"),
        ({"train_batches": iter([[0, 1]] * 30)}, BrosError, "train_batches ran out"),
        ({"validation_batches": []}, BrosError, "validation_batches gave no batch"),
        ({"validation_batches": [torch.full((2, 8), torch.nan)]}, BrosError, "not finite"),
    ],
)
def test_a_mistake_is_explained(changes, error, message):
    model, hyperparameters, arguments = network_case()
    with pytest.raises(error, match=message):
        bros_core.hypergradient(model, hyperparameters, **arguments | changes)
