"""The public surface, and `solve` on users' own models."""

import pytest
import torch
from pydantic import ValidationError
from torch import nn

import bros_core
from bros_core import BrosError


def test_released_names_stay_importable():
    errors = {"BrosError", "DataError", "DivergenceError", "SpecError"}
    others = {"JobSpec", "Progress", "Result", "from_arrays", "read_dataset", "run", "solve"}
    others |= {"ModelPlugin", "Objective", "TaskContext", "TaskPlugin"}
    others |= {"MemoryEstimate", "estimate_memory", "paper_proxy", "Prediction", "predict"}
    others |= {"Hypergradient", "hypergradient"}
    assert set(bros_core.__all__) == errors | others
    assert all(callable(getattr(bros_core, name)) for name in bros_core.__all__)


def solve(model, x, **changes):
    batches = [torch.linspace(-1, 1, 24, dtype=x.dtype).view(3, 8)]
    arguments = {
        "train_loss": lambda batch: (x * model(batch) ** 2).mean(),
        "validation_loss": lambda batch: (model(batch) - 1).square().mean(),
        "train_batches": batches,
        "validation_batches": batches,
        "steps": 3,
    }
    return bros_core.solve(model, x, **arguments | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train_loss": lambda batch: batch}, r"train_loss must return a scalar.*\(3, 8\)"),
        ({"validation_loss": lambda batch: 1.0}, "validation_loss must return a scalar"),
        ({"train_batches": []}, "train_batches gave no batch"),
        ({"validation_batches": iter([torch.ones(3, 8)])}, "validation_batches gave no batch"),
        ({"train_batches": [torch.full((3, 8), torch.nan)]}, "nan before any update"),
    ],
)
def test_a_mistake_is_explained(changes, message):
    with pytest.raises(BrosError, match=message):
        solve(nn.Linear(8, 1), torch.ones(1, requires_grad=True), **changes)


def test_hyperparameters_must_require_gradients():
    with pytest.raises(BrosError, match="requires_grad=True"):
        solve(nn.Linear(8, 1), torch.ones(1))


def test_a_misspelt_option_is_refused():
    with pytest.raises(ValidationError, match="'rank_ratio'"):
        solve(nn.Linear(8, 1), torch.ones(1, requires_grad=True), rank_rate=0.5)


def test_a_gradient_penalty_trains_in_full_space():
    model = nn.Sequential(nn.Linear(8, 8), nn.Tanh(), nn.Linear(8, 1, bias=False)).double()
    inputs = torch.randn(3, 8).double().requires_grad_()

    def penalty(_):
        (slope,) = torch.autograd.grad(model(inputs).sum(), inputs, create_graph=True)
        return slope.square().sum()

    grads = torch.autograd.grad(penalty(None), model.parameters())
    expected = [y.detach() - 0.1 * grad for y, grad in zip(model.parameters(), grads, strict=True)]
    x = torch.ones(1).double().requires_grad_()
    solve(model, x, train_loss=penalty, steps=1, weight_decay=0, clip=None)
    torch.testing.assert_close([y.detach() for y in model.parameters()], expected)


def test_solve_reports_evaluations_and_leaves_the_global_generator_alone():
    model = nn.Sequential(nn.Linear(8, 8), nn.Dropout(), nn.Linear(8, 1))
    before = torch.get_rng_state()
    history = solve(
        model,
        torch.ones(1, requires_grad=True),
        evaluate=lambda: {"training": model.training, "undefined": torch.nan},
        eval_every=2,
    )
    assert [progress.step for progress in history] == [0, 2, 3]
    assert history[-1].metrics["training"] == 0
    assert "undefined" not in history[-1].metrics
    assert torch.equal(torch.get_rng_state(), before)
