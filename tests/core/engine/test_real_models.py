"""What real models do that a plain one does not. Each must train rightly, or be spoken of."""

import copy

import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy
from torch.utils.checkpoint import checkpoint

from bros_core import BrosError, solve
from bros_core._engine.hvp import comparison
from tests.core import reference

STILL = {
    "steps": 3,
    "rank_ratio": 1,
    "upper_step": "sgd",
    "weight_decay": 0,
    "stepsizes": {"upper": 1, "lower": 1e-12, "auxiliary": 1e-3, "average": 1},
    "schedule": dict.fromkeys(("upper", "lower", "auxiliary"), "constant"),
}
DIFFERENCES = {"hvp": "finite_difference"}


class Block(nn.Module):
    def __init__(self, wrap=lambda function, hidden: function(hidden)):
        super().__init__()
        self.first, self.second, self.wrap = nn.Linear(16, 16), nn.Linear(16, 16), wrap

    def forward(self, hidden):
        return hidden + self.wrap(lambda h: self.second(self.first(h).tanh()), hidden)


def network(**options):
    torch.manual_seed(0)
    layers = nn.Sequential(*(Block(**options) for _ in range(3)))
    return nn.Sequential(nn.Linear(16, 16), layers, nn.Linear(16, 3))


def losses(model, split):
    generator = torch.Generator().manual_seed(split)
    inputs = torch.randn(6, 16, generator=generator).to(next(model.parameters()).dtype)
    return cross_entropy(model(inputs).float(), torch.arange(6) % 3, reduction="none")


def weighted(x, rows):
    return (x.sigmoid() * rows).mean()


def solved(model, weigh=weighted, x=None, **options):
    """x, and the last metrics."""
    x = torch.zeros(6, requires_grad=True) if x is None else x
    history = solve(
        model,
        x,
        train_loss=lambda _: weigh(x, losses(model, 0)),
        validation_loss=lambda _: losses(model, 1).mean(),
        train_batches=[0],
        validation_batches=[0],
        **options,
    )
    return x.detach(), history[-1].metrics


def error(build, weigh=weighted, **options):
    """With Y all but still, three plain steps move x by γ·J[∇f]. Autograd gives that too."""
    model, x = build(), torch.zeros(6, requires_grad=True)
    weights = list(model.parameters())
    slopes = torch.autograd.grad(weigh(x, losses(model, 0)), weights, create_graph=True)
    targets = torch.autograd.grad(losses(model, 1).mean(), weights)
    along = sum((a * b).sum() for a, b in zip(slopes, targets, strict=True))
    found, metrics = solved(build(), weigh, **STILL | options)
    return reference.relative_error([found / 1e-3], torch.autograd.grad(along, x)), metrics


def with_an_outlier():
    """One large weight makes ‖Y‖ say nothing of the others' scale, as in pretrained models."""
    model = network()
    model[2].bias.data += 3000
    return model


def test_the_step_of_differences_is_chosen_for_the_model(caplog, monkeypatch):
    found, metrics = error(with_an_outlier, **DIFFERENCES)
    assert found < 0.03 and metrics["difference_error"] < 0.02 and not caplog.text
    assert metrics["difference_step"] < comparison.STEP[torch.float32]
    monkeypatch.setattr("bros_core._engine.hvp.comparison._EARLY_CHECKS", ())
    assert error(with_an_outlier, **DIFFERENCES)[0] > 0.04


def test_the_step_is_checked_again_as_the_model_changes():
    model = network()

    def grow(progress):
        if progress.step == 3 and progress.metrics:
            model[2].bias.data += 3000

    steps = [
        solved(model, **STILL | {"steps": n, "eval_every": 1}, **DIFFERENCES, on_progress=hook)[1]
        for n, hook in ((6, None), (6, grow))
    ]
    assert steps[1]["difference_step"] < steps[0]["difference_step"]


@pytest.mark.parametrize("solver", ["bros", "one_sided"])
def test_differences_that_cannot_be_right_give_way_to_exact_products(solver, caplog):
    def by_detached_loss(x, rows):
        return ((x + 3 * rows.detach()).sin() * rows).mean()

    found, metrics = error(network, by_detached_loss, solver=solver, **DIFFERENCES)
    assert found < 0.005 and metrics["difference_error"] > 0.1
    assert "Exact Hessian-vector products were used" in caplog.text


def test_a_model_with_no_second_derivative_keeps_its_differences(caplog):
    class Once(torch.autograd.Function):
        @staticmethod
        def forward(ctx, hidden):
            return hidden.clone()

        @staticmethod
        def backward(ctx, delta):
            if torch.is_grad_enabled():
                raise RuntimeError("the derivative is not implemented")
            return delta

    model = network(wrap=lambda function, hidden: Once.apply(function(hidden)))
    x, metrics = solved(model, **STILL, **DIFFERENCES)
    assert reference.relative_error([x], [solved(network(), **STILL)[0]]) < 0.02
    assert metrics["difference_error"] < 0.02 and "were used throughout" in caplog.text


def uses_tf32():
    cudnn = torch.backends.cudnn
    return cudnn.conv.fp32_precision != "ieee" if hasattr(cudnn, "conv") else cudnn.allow_tf32


def test_differences_are_taken_without_autocast_or_tf32(caplog):
    seen = set()

    def note(x, rows):
        seen.add((torch.is_autocast_enabled("cpu"), uses_tf32()))
        return weighted(x, rows)

    assert uses_tf32()
    with torch.autocast("cpu"):
        metrics = solved(network(), note, **STILL, **DIFFERENCES)[1]
    assert (False, False) in seen and uses_tf32()
    assert metrics["difference_error"] < 0.02 and not caplog.text


HIDDEN = {
    "compiled": lambda: torch.compile(network(), backend="aot_eager"),
    "checkpointed": lambda: network(wrap=lambda f, h: checkpoint(f, h, use_reentrant=False)),
    "reentrant": lambda: network(wrap=lambda f, h: checkpoint(f, h, use_reentrant=True)),
}


@pytest.mark.parametrize("kind", HIDDEN)
@pytest.mark.parametrize("hvp", ["exact", "finite_difference"])
def test_code_that_runs_out_of_sight_trains_as_the_plain_model_does(kind, hvp):
    models = HIDDEN[kind](), network()
    found, expected = (solved(model, steps=5, hvp=hvp) for model in models)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(list(model.parameters()) for model in models))
    assert found[1]["projected_share"] > 0.9 and found[1]["recomputed_share"] > 0.9


class Averaging(nn.Module):
    """It puts a new buffer in the old one's place, and its output depends on that."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(16))

    def forward(self, hidden):
        if self.training:
            self.mean = 0.5 * (self.mean + hidden.detach().mean(0))
        return hidden - self.mean


@pytest.mark.parametrize("kind", ["spectral norm", "replaced"])
@pytest.mark.parametrize("options", [{}, DIFFERENCES, {"solver": "penalty"}], ids=str)
def test_a_buffer_that_a_pass_changes_moves_once_a_step(kind, options):
    model = network()
    for block in model[1]:
        if kind == "replaced":
            block.first = nn.Sequential(block.first, Averaging())
        else:
            nn.utils.parametrizations.spectral_norm(block.first)
            block.first.parametrizations.weight[0]._u.normal_()
    twin = copy.deepcopy(model)
    for _ in range(3):
        losses(twin, 0)
    solved(model, **STILL | options)
    torch.testing.assert_close(list(model.buffers()), list(twin.buffers()))


@pytest.mark.parametrize("method", ["adamw", "rmsprop"])
def test_half_precision_stays_finite_and_is_warned_of(method, caplog):
    model = network().half()
    model.unused = nn.Linear(16, 16).half()
    model.forward = lambda inputs: model[2](model[1](model[0](inputs)))
    solved(model, steps=3, optimizer={"lower": method}, stepsizes={"lower": 1e-4})
    assert all(weight.isfinite().all() for weight in model.parameters())
    assert "float16, which rounds small steps away" in caplog.text


def test_z_stays_small_under_rmsprop_in_rows_that_no_batch_reaches():
    def norm(solver):
        torch.manual_seed(0)
        model = nn.Sequential(nn.Embedding(500, 16), nn.Tanh(), nn.Linear(16, 3))
        x, tokens = torch.zeros(6, requires_grad=True), torch.arange(6)
        return solve(
            model,
            x,
            train_loss=lambda t: weighted(x, cross_entropy(model(t), t % 3, reduction="none")),
            validation_loss=lambda t: cross_entropy(model(t), (t + 1) % 3),
            train_batches=[tokens],
            validation_batches=[tokens],
            solver=solver,
            steps=12,
            optimizer={"auxiliary": "rmsprop"},
            stepsizes={"auxiliary": 1e-3},
        )[-1].metrics["auxiliary_norm"]

    # Each of 8,000 entries moves by about γ a step at most.
    assert norm("one_sided") < norm("bros") < 12 * 1e-3 * 8000**0.5


def test_hyperparameters_that_no_loss_reaches_are_warned_of(caplog):
    solved(network(), lambda x, rows: weighted(x.detach(), rows), steps=1)
    assert "no loss had a gradient for 1 of the 1 tensors" in caplog.text


def test_a_value_computed_once_is_refused_and_a_view_is_not():
    x, model = torch.zeros(6, requires_grad=True), network()
    for stale in (x.sigmoid(), model[0].weight.square().mean(1)[:6]):
        with pytest.raises(BrosError, match="before training began"):
            solved(model, lambda x, rows, stale=stale: weighted(x, stale * rows), x, steps=2)
    view = x.view(2, 3)
    found = solved(network(), lambda _, rows: weighted(view.flatten(), rows), x, steps=4)
    torch.testing.assert_close(found, solved(network(), steps=4))


def test_a_lost_saving_is_a_warning(caplog):
    class Direct(nn.Module):
        def __init__(self):
            super().__init__()
            self.body, self.weight = network(), nn.Parameter(torch.randn(1100, 1000))

        def forward(self, inputs):
            for layer in self.body[1]:
                layer.wrap = lambda f, h: setattr(self, "leak", f(h)) or self.leak
            return self.body(inputs) + self.leak.mean() + self.weight.mean()

    metrics = solved(Direct(), steps=1)[1]
    assert metrics["projected_share"] < 0.01 and metrics["recomputed_share"] == 0
    assert "100% of the weights cannot be projected, such as 'weight'" in caplog.text
    assert "most of the memory saving is lost" in caplog.text
