"""Each model trains as under plain autograd, or the user is told that it may not have."""

import gc
import random
import weakref

import numpy as np
import pytest
from torch.utils.data import DataLoader

from bros_core import hypergradient, solve
from bros_core._engine.hvp import finite_differences
from tests.core.awkward_models import Problem, error, generated

RIGHT = 0.01
DIFFERENCES = {"hvp": "finite_difference"}


@pytest.mark.parametrize("seed", range(24))
def test_a_generated_model_is_right_or_said_to_be_in_doubt(seed, caplog):
    case = generated(seed)
    found, kinds = error(**case), set(case["kinds"])
    # Only a model that has neither kind of product may be left in doubt.
    has_neither = kinds & {"once", "stale"} and kinds & {"experts", "relu", "adapter"}
    assert found < RIGHT or (has_neither and "wrong" in caplog.text), case


GUARDS = {
    "a change of expert": (
        {"kinds": ["experts"] * 2, "steps": 30, **DIFFERENCES},
        {
            "bros_core._engine.hvp.decisions.Decisions.differ_from": lambda *_: False,
            "bros_core._engine.hvp.finite_differences._OUTLIER": 1e9,
        },
    ),
    "a kink": (
        {"kinds": ["relu"] * 3, "steps": 30, **DIFFERENCES},
        {"bros_core._engine.hvp.finite_differences._OUTLIER": 1e9},
    ),
    "a late buffer": (
        {"kinds": ["late buffer"] * 2},
        {
            "bros_core._engine.BufferWatch.newly_changed": lambda _: [],
            "bros_core._engine.checkpointing.mismatch.Mismatch.take": lambda _: False,
        },
    ),
    "a gradient hook": (
        {"kinds": ["hook"] * 2},
        {"bros_core._engine.tracing.gradient_hooks": lambda _: []},
    ),
    "a reference pass": (
        {"kinds": ["adapter"] * 2},
        {
            "bros_core._engine.checkpointing.partition._STAND_IN_SCALE": 0,
            "bros_core._recursion.user_problem.is_check_due": lambda _: False,
        },
    ),
    "once_differentiable": (
        {"kinds": ["once"] * 2},
        {"bros_core._engine.tracing.custom_function": lambda _: None},
    ),
    "a stale slope": (
        {"kinds": ["stale"] * 2, "steps": 30},
        {"bros_core._engine.tracing.custom_function": lambda _: None},
    ),
}


@pytest.mark.parametrize("fault", GUARDS)
def test_each_guard_is_needed(fault, monkeypatch):
    case, without = GUARDS[fault]
    assert error(**case) < RIGHT
    for name, value in without.items():
        monkeypatch.setattr(name, value)
    assert error(**case) > RIGHT


def test_a_change_of_expert_is_noticed_whatever_its_size_and_its_cost_is_said(monkeypatch, caplog):
    monkeypatch.setattr(finite_differences, "_OUTLIER", 1e9)
    monkeypatch.setattr("bros_core._recursion.diagnostics._FEW_JUMPS", 0)
    monkeypatch.setattr("bros_core._recursion.diagnostics._WORTH_SAYING", 0)
    assert error(["experts"] * 2, steps=30, **DIFFERENCES) < RIGHT
    assert "taken again with exact products" in caplog.text


@pytest.mark.parametrize(
    ("kind", "options"),
    [("twice", {}), ("late buffer", {}), ("hook", DIFFERENCES), ("adapter", {})],
)
def test_what_can_be_put_right_keeps_its_saving_and_is_not_warned_of(kind, options, caplog):
    metrics = Problem([kind] * 2, reference_first=False).solve(8, **options)
    assert metrics["recomputed_share"] > 0.9 and "exact_share" not in metrics and not caplog.text


def test_a_dropped_second_derivative_and_an_uncalled_hook_are_named(caplog):
    problem = Problem(["once"] * 2)
    problem.model[0].weight.register_post_accumulate_grad_hook(print)
    problem.solve(2)
    assert "function OnceDifferentiable does not match" in caplog.text
    assert "'0.weight' has a post-accumulate hook" in caplog.text


def test_differences_come_back_after_a_failed_check(caplog):
    def spoiled(plain):
        """Until step 8 the weights follow the detached losses, which no difference can see."""
        problem = Problem(["tanh"] * 2, plain=plain)

        def g(step):
            losses = problem.losses(0, step)
            return ((problem.x + 3 * (step < 8) * losses.detach()).sigmoid() * losses).mean()

        problem.g = g
        return problem

    (theirs := spoiled(True)).train_by_autograd(33)
    metrics = (ours := spoiled(False)).solve(33, **DIFFERENCES)
    assert ours.error_from(theirs) < RIGHT and metrics["difference_error"] < 0.01
    assert "products were used in 16 of 32 steps" in caplog.text


def with_private_noise(start):
    """From that step on, a layer scales its output by a draw from a generator of its own."""
    problem, noise, now = Problem(["tanh"] * 2), random.Random(0), {"step": -1, "drawn": {}}
    layer, g = problem.layers[0], problem.g

    def noisy(inner, hidden):
        if not layer.training:
            return inner.tanh()
        now["drawn"][now["step"]] = factor = noise.uniform(0, 2) if now["step"] >= start else 1
        return inner.tanh() * factor

    layer.activation, problem.g = noisy, lambda step: now.update(step=step) or g(step)
    return problem, now["drawn"]


@pytest.mark.parametrize("options", [{}, DIFFERENCES], ids=str)
def test_a_layer_that_cannot_be_replayed_ends_recomputation(options, caplog):
    ours, drawn = with_private_noise(5)
    ours.solve(10, **options)
    assert "another output when it was recomputed" in caplog.text and "is right" in caplog.text

    theirs = Problem(["tanh"] * 2)
    layer, g = theirs.layers[0], theirs.g

    def replayed(step):
        layer.activation = lambda inner, _: inner.tanh() * (drawn[step] if layer.training else 1)
        return g(step)

    theirs.g = replayed
    theirs.train_by_autograd(10)
    assert ours.error_from(theirs) < RIGHT


def test_an_auxiliary_loss_that_begins_later_is_noticed(caplog):
    def build():
        problem = Problem(["tanh"] * 2)
        layer, g = problem.layers[0], problem.g

        def storing(inner, hidden):
            layer.penalty = inner.square().mean()
            return inner.tanh()

        layer.activation = storing
        problem.g = lambda step: g(step) + (layer.penalty if step >= 3 else 0)
        return problem

    (theirs := build()).train_by_autograd(8)
    (ours := build()).solve(8)
    assert ours.error_from(theirs) < RIGHT
    assert "At its batch 4, the layers of train_loss could no longer run apart" in caplog.text


def test_a_fixed_model_that_cannot_be_replayed_is_warned_of():
    problem, calls = Problem(["tanh"] * 2), iter(range(10**6))
    problem.layers[0].activation = lambda inner, _: (
        inner.tanh() * (1 + max(0, next(calls) - 12) % 2)
    )
    losses = {"train_loss": problem.g, "validation_loss": problem.f}
    batches = dict.fromkeys(("train_batches", "validation_batches"), (0, 1))
    found = hypergradient(problem.model, problem.x, **losses, **batches, steps=1)
    assert any("The result may be wrong" in warning for warning in found.warnings)


def batches_seen(**options):
    """Of training, where every loader and `evaluate` draws from all three global generators."""
    problem, seen = Problem(["tanh"] * 2), []
    random.seed(0)
    np.random.seed(0)

    def collate(rows):
        return (rows[0] + random.randrange(50) + np.random.randint(50)) % 300

    def loader():
        return DataLoader(range(3), shuffle=True, collate_fn=collate)

    solve(
        problem.model,
        problem.x,
        train_loss=problem.g,
        validation_loss=problem.f,
        train_batches=(seen.append(step) or step for _ in range(4) for step in loader()),
        validation_batches=loader(),
        evaluate=lambda: {"drawn": sum(loader())},
        steps=12,
        **options,
    )
    return seen, problem.x.tolist()


def test_neither_evaluation_nor_the_solver_changes_the_training_batches():
    seen, x = batches_seen(eval_every=12)
    assert len(set(seen)) > 6 and batches_seen(eval_every=2) == (seen, x)
    assert batches_seen(solver="none")[0] == seen


@pytest.mark.parametrize("options", [{}, DIFFERENCES, {"optimizer": {"lower": "adamw"}}], ids=str)
def test_a_dropped_model_is_freed_without_the_garbage_collector(options):
    def trained():
        (problem := Problem(["tanh"] * 2)).solve(5, **options)
        return weakref.ref(problem.layers[0].inner.weight)

    trained()
    gc.disable()
    try:
        assert trained()() is None
    finally:
        gc.enable()
