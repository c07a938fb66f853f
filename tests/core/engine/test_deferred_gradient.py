"""A large model defers its gradient. Here every model counts as large."""

import os

import pytest
import torch

from bros_core import JobSpec, estimate_memory
from bros_core._catalog import SolveOptions as Options
from bros_core._engine import SAMPLERS, RandomState
from bros_core._recursion import ProcessGroup, Recursion, deferred_gradient
from tests.core import reference
from tests.core.engine.test_activation_checkpointing import after_steps
from tests.core.engine.test_devices import waits_and_sums
from tests.core.engine.test_engine import BUILDERS
from tests.core.engine.test_real_models import Averaging, losses, network
from tests.core.jobs import SPECS, data_for, task_for
from tests.core.live_bytes import LiveBytes
from tests.core.test_checkpoints import CASES, both_ways
from tests.core.test_ranks import train

ADAPTIVE = {"optimizer": {"lower": "adamw", "auxiliary": "rmsprop"}}


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(deferred_gradient, "LARGE_SKETCH", 1)


def stepped(name, defer_gradient, group=ProcessGroup(), **options):  # noqa: B008
    """How far Y, Z and x move in two clipped steps, and the buffers after them."""
    torch.manual_seed(0)
    problem = BUILDERS[name]()
    options = Options(rank_ratio=0.5, clip=0.01, keep_activations=1 - defer_gradient, **options)
    recursion = Recursion(problem, options, group)
    assert recursion._subspaces.defer_gradient == defer_gradient
    for block in recursion.auxiliary:
        block.normal_()
    state = recursion.lower, recursion.auxiliary, problem.upper
    before = list(map(reference.flat, state))
    losses = torch.tensor([recursion.step(), recursion.step()])
    moves = [reference.flat(now) - then for now, then in zip(state, before, strict=True)]
    return [*moves, reference.flat([losses, *problem.model.buffers()])]


def error(name, **options):
    pairs = zip(*(stepped(name, each, **options) for each in (True, False)), strict=True)
    return max(reference.relative_error([a], [b]) for a, b in pairs)


@pytest.mark.parametrize("name", ["gpt", "convolutional", "representation", "borrowed"])
@pytest.mark.parametrize("solver", ["bros", "one_sided"])
@pytest.mark.parametrize(("hvp", "tolerance"), [("exact", 1e-10), ("finite_difference", 1e-4)])
def test_the_steps_are_the_same(name, solver, hvp, tolerance, large):
    assert error(name, solver=solver, hvp=hvp) < tolerance


@pytest.mark.parametrize("options", [ADAPTIVE, {"lower_steps": 2, "upper_step": "sgd"}])
def test_they_are_the_same_with_other_rules(options, large):
    assert error("awkward", **options) < 1e-8


def test_a_buffer_that_a_pass_changes_is_found_as_it_was(large):
    def build():
        model = network()
        for block in model[1]:
            block.first = torch.nn.Sequential(block.first, Averaging(), torch.nn.Dropout(0.2))
        return model

    found = [after_steps(build, lambda *a: losses(*a)[:4], [0], keep_activations=k) for k in (0, 1)]
    torch.testing.assert_close(*found, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_the_later_gradient_is_summed_over_ranks(large, monkeypatch):
    monkeypatch.setattr(torch.distributed, "all_reduce", lambda tensor: tensor.add_(0.01))
    assert error("gpt", group=ProcessGroup(0, 2)) < 1e-10
    shallow, deep = (waits_and_sums(monkeypatch, n, keep_activations=0) for n in (1, 2))
    assert shallow == deep and deep[0] <= 10 and deep[1] <= 5


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["bros", "one_sided"])
def test_two_real_ranks_match_one(solver, large, tmp_path, monkeypatch):
    # The other rank is a process of its own, where the model must count as large too.
    (tmp_path / "sitecustomize.py").write_text(
        "from bros_core._recursion import deferred_gradient\ndeferred_gradient.LARGE_SKETCH = 1\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    taken, take = [], deferred_gradient.DeferredGradient.take
    monkeypatch.setattr(
        deferred_gradient.DeferredGradient, "take", lambda self: taken.append(1) or take(self)
    )
    # This task's model file is Y itself. A mixture's holds the main model, and would hide a fault.
    options = {"solver": solver, "keep_activations": 0}
    one, two = (train("one_sided", tmp_path, devices=n, **options) for n in (1, 2))
    assert len(taken) == 2 * 4
    torch.testing.assert_close(two, one, rtol=1e-3, atol=5e-4)


def test_the_comparison_notices_fresh_dropout_masks(large, monkeypatch):
    take = deferred_gradient.DeferredGradient.take

    def forgetful(self):
        self._start = RandomState(torch.device("cpu"))
        return take(self)

    monkeypatch.setattr(deferred_gradient.DeferredGradient, "take", forgetful)
    assert error("convolutional") > 0.01


def test_a_run_resumes_bit_for_bit(large, tmp_path, monkeypatch):
    changes = {"keep_activations": 0.5, "steps": 3, "hvp": "finite_difference"}
    monkeypatch.setitem(CASES, "case", ("gpt", changes))
    expected, found = both_ways("case", tmp_path)
    assert found == expected


def test_rounding_a_projector_leaves_it_unbiased():
    exact, rounded = (
        SAMPLERS["haar"](2048, 512, torch.Generator().manual_seed(0), dtype).matrix.double()
        for dtype in (torch.float32, torch.float16)
    )
    # By symmetry E[PPᵀ] is a multiple of the identity, so its trace says all.
    assert rounded.square().sum() / exact.square().sum() == pytest.approx(1, abs=2e-6)


@pytest.mark.parametrize("hvp", ["exact", "finite_difference"])
def test_one_sketch_is_alive_at_a_time(hvp, large):
    model = {"width": 128, "depth": 3, "heads": 2, "sequence_length": 2}
    with LiveBytes() as live:
        problem = task_for("gpt", model=model, batch_size=1).problem
        recursion = Recursion(problem, Options(hvp=hvp))
        recursion.step()
        recursion.step()
    # Y and Z take 8 bytes, and each sketch 0.87.
    assert live.peak < 9.7 * sum(y.numel() for y in recursion.lower)


@pytest.mark.slow
def test_a_large_gpt_takes_turns_unless_told_to_keep_everything():
    model = {"width": 2048, "depth": 12, "heads": 16, "sequence_length": 256}
    spec = {"task": "data_mixture", "dataset": {"id": "own"}, "batch_size": 1, "device": "cuda"}
    spec |= {"model": model, "hvp": "exact"}
    found = estimate_memory(spec, data_for("gpt"))
    assert found.peak_memory_bytes < 9.45 * found.parameters
    assert JobSpec(**spec).keep_activations < 1 == JobSpec(**SPECS["gpt"]).keep_activations
