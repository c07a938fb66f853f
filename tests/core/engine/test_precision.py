"""The error of finite differences and of bf16, against exact products in float32."""

from functools import cache

import pytest

from bros_core._catalog import SolveOptions as Options
from bros_core._engine.micro_batches import Segment
from bros_core._recursion.loop import Recursion
from tests.core import reference
from tests.core.jobs import task_for

_MODELS = {"vit": {"patch_size": 4, "width": 32}, "gpt": {"sequence_length": 16, "width": 32}}


@cache
def trained(model):
    """Y and Z after some steps, since a random Z lies mostly where the Hessian is flat."""
    recursion = Recursion(task_for(model, model=_MODELS[model]).problem, Options(steps=20))
    for _ in range(10):
        recursion.step()
    return recursion.lower + recursion.auxiliary


def products(model, **options):
    """H[Z] and J[Z] alone: the validation loss is zero."""
    problem = task_for(model, model=_MODELS[model]).problem
    micro_batches = [
        c._replace(segments=[*c.segments, Segment(lambda f: 0 * f)]) for c in problem.upper_loss()
    ]
    recursion = Recursion(problem._replace(upper_loss=lambda: micro_batches), Options(**options))
    for block, value in zip(recursion.lower + recursion.auxiliary, trained(model), strict=True):
        block.copy_(value)
    estimate = recursion.estimate()
    return [reference.dense(direction) for direction in estimate.auxiliary], estimate.upper


def error(model, solver, **options):
    pairs = zip(
        products(model, solver=solver, **options), products(model, solver=solver), strict=True
    )
    return max(reference.relative_error(*pair) for pair in pairs)


@pytest.mark.slow
@pytest.mark.parametrize("model", _MODELS)
@pytest.mark.parametrize("solver", ["bros", "one_sided", "ma_soba"])
@pytest.mark.parametrize(
    ("hvp", "precision", "bound"),
    [
        ("finite_difference", "full", 0.01),
        ("exact", "bf16", 0.03),
        ("finite_difference", "bf16", 0.06),
    ],
)
def test_the_error_is_bounded(model, solver, hvp, precision, bound):
    assert 0 < error(model, solver, hvp=hvp, precision=precision) < bound


@pytest.mark.parametrize("model", _MODELS)
def test_unchecked_differences_would_drown_in_bf16(model, monkeypatch):
    monkeypatch.setattr("bros_core._engine.hvp.comparison._EARLY_CHECKS", ())
    assert error(model, "ma_soba", hvp="finite_difference", precision="bf16") > 0.06


@pytest.mark.parametrize("fast", [True, False])
def test_a_cpu_that_only_emulates_bf16_is_named(fast, monkeypatch):
    monkeypatch.setattr("bros_core._recursion.diagnostics.has_fast_bf16", lambda: fast)
    warnings = Recursion(task_for("mlp").problem, Options(precision="bf16")).warnings()
    assert any("emulates bf16" in text for text in warnings) != fast
