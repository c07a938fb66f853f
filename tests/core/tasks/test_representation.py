"""Hyper-representation: the split, BatchNorm, and the exported weights."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from bros_core import JobSpec, SpecError, from_arrays, run
from bros_core._data import load_builtin
from bros_core._engine.projection.layers import Convolution, SavedInputs
from bros_core._engine.projection.projectors import IDENTITY, Factored
from bros_core._recursion.loop import Recursion
from bros_core._recursion.upper import UpperStep
from bros_core._spec.model import ModelSpec
from bros_core._training.task import build_model
from tests.core.jobs import SPECS, images, task_for

SPEC = SPECS["resnet18"]
LOADER = Path(__file__).parents[3] / "examples" / "load_representation.py"


def test_the_papers_preset_has_resnet_18s_parameters():
    model = build_model(ModelSpec(name="resnet18", preset="paper"), (3, 32, 32), 10, 0, "cpu")
    assert sum(parameter.numel() for parameter in model.parameters()) == 11_173_962


@pytest.mark.parametrize("stages", range(5))
def test_the_exported_representation_runs_in_plain_pytorch(stages, tmp_path):
    changes = {
        "representation": {"stages": stages},
        "model": {"width": 4, "stem_stride": 1 + stages % 2},
    }
    result = run(SPEC | changes | {"steps": 3}, images(), artifacts=tmp_path)
    task = task_for("resnet18", **changes)
    saved = load_file(tmp_path / "model.safetensors")
    model = task.problem.model.eval()
    model.load_state_dict({name: t for name, t in saved.items() if not name.startswith("input.")})

    plain = runpy.run_path(str(LOADER))["load"](tmp_path / "representation.safetensors")
    test = images().test
    hidden = plain(torch.tensor(test.x))
    for segment in model.segments()[1 + 2 * stages :]:
        hidden = segment.run(hidden)
    loss = torch.nn.functional.cross_entropy(hidden, torch.tensor(test.y))
    assert loss.item() == pytest.approx(result.metrics["test_loss"], rel=1e-5)
    assert set(result.hyperparameters["parameter"]) == dict(plain.named_parameters()).keys()
    assert min(result.hyperparameters["distance_moved"]) > 0


@pytest.mark.parametrize("solver", ["bros", "penalty", "fdehbo", "zofo", "none"])
def test_running_statistics_follow_the_training_batch_once_a_step(solver):
    problem, twin = (task_for("resnet18").problem for _ in range(2))
    recursion = Recursion(problem, JobSpec.model_validate(SPEC | {"solver": solver}))
    for _ in range(2):
        twin.model.load_state_dict(problem.model.state_dict())
        recursion.step()
        twin.model(twin.lower_loss()[0].start)
        torch.testing.assert_close(*(dict(p.model.named_buffers()) for p in (problem, twin)))


@pytest.mark.parametrize("batch_statistics", [True, False])
def test_the_hypergradient_ignores_a_scale_that_batchnorm_removes(batch_statistics):
    problem = task_for("resnet18").problem
    assert problem.batch_statistics
    problem = problem._replace(batch_statistics=batch_statistics)
    slope, weight = (
        Recursion(problem, JobSpec.model_validate(SPEC)).estimate().upper[0],
        problem.upper[0],
    )
    cosines = torch.cosine_similarity(slope.flatten(1), weight.flatten(1))
    assert (cosines.abs().max() < 1e-3) == batch_statistics


def test_adam_for_x_equals_pytorchs():
    ours, theirs = torch.zeros(5).double(), torch.zeros(5).double().requires_grad_()
    upper, expected = UpperStep([ours], "adam", 1), torch.optim.Adam([theirs], 0.1, (0.0, 0.99))
    for _ in range(6):
        theirs.grad = torch.randn(5).double()
        upper.observe([theirs.grad], share=1)
        upper.step(0.1)
        expected.step()
    torch.testing.assert_close(ours, theirs.detach())


@pytest.mark.slow
def test_the_learned_representation_beats_the_frozen_one():
    spec = SPEC | {"dataset": {"id": "digits"}, "representation": {"stages": 4}, "batch_size": 32}
    learned, frozen = (run(spec | {"solver": name, "steps": 120}) for name in ("bros", "none"))
    assert learned.metrics["test_accuracy"] > frozen.metrics["test_accuracy"] + 0.2
    assert max(frozen.hyperparameters["distance_moved"]) == 0


def test_an_upload_needs_no_validation_set_and_is_told_that_it_has_no_test_set():
    digits = load_builtin("digits").train
    result = run(
        SPEC | {"steps": 1, "augmentation": {}}, from_arrays((digits.x[:40], digits.y[:40]))
    )
    assert 0 <= result.metrics["validation_accuracy"] <= 1
    assert "overstate" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "data", "field"),
    [
        ({"batch_size": 1}, images(), "batch_size"),
        ({"micro_batch_size": 5}, images(), "micro_batch_size"),
        ({}, from_arrays((np.eye(10), np.arange(10) % 2)), "dataset.id"),
        ({}, from_arrays((np.ones((3, 8, 8)), np.arange(3))), "dataset.id"),
    ],
)
def test_what_cannot_run_is_refused(change, data, field):
    with pytest.raises(SpecError) as refusal:
        run(SPEC | change, data)
    assert refusal.value.field == field


def test_a_narrow_sketch_of_a_strided_shortcut_stays_in_bounds():
    """In float32 with the channels last, oneDNN would overwrite the heap."""
    features = torch.randn(6, 4, 8, 8).contiguous(memory_format=torch.channels_last)
    delta = torch.randn(6, 8, 4, 4).contiguous(memory_format=torch.channels_last)
    grad_buffer = Factored(IDENTITY, torch.zeros(8, 4, 1, 1))
    for _ in range(12):
        Convolution((2, 0, 1)).accumulate(grad_buffer, SavedInputs(features, IDENTITY), delta)
    expected = 12 * torch.einsum("bohw,bihw->oi", delta, features[:, :, ::2, ::2])
    torch.testing.assert_close(grad_buffer.values.squeeze(), expected, rtol=1e-4, atol=1e-3)
