"""A resumed run is the run that was never stopped."""

import shutil
from pathlib import Path

import pytest
import safetensors.torch
import torch

from bros_core import DataError, JobSpec, run
from bros_core._recursion.optimizers import Optimizer
from bros_core._running.job import execute
from bros_core._tasks.shared.sampling import ShuffledBatches
from bros_core._training.checkpoints import Checkpoints, StoppedError
from tests.core.jobs import SPECS, data_for, images, stopping_at_every_step

SHORT = {"steps": 7, "eval_every": 3}
ADAMW = {"lower": "adamw", "auxiliary": "momentum"}
CASES = {
    "soft_refit": ("mlp", {"refit": {"steps": 4, "method": "soft", "trees": 5}}),
    "refit": ("mlp", {"refit": {"steps": 4}, "optimizer": ADAMW}),
    "subspace": ("mlp", {"optimizer": ADAMW | {"state": "subspace", "refresh_every": 3}}),
    "blend": ("logistic", {"blend": {}, "steps": 3}),
    "bf16": ("gpt", {"storage": "bf16", "auxiliary_bound": 1e-3, "steps": 4}),
    "lower steps": ("mlp", {"lower_steps": 3, "storage": "bf16"}),
    "whitened": ("mlp", {"optimizer": {"lower": "adamw", "auxiliary": "whitened"}}),
    "fdehbo": ("mlp", {"solver": "fdehbo"}),
    "zofo": ("logistic", {"solver": "zofo", "zofo": {"every": 2}}),
    "early stopping": ("vit", {"early_stopping": {"patience": 1, "min_steps": 5}}),
    "representation": ("resnet18", {"solver": "one_sided"}),
    "main models": ("gpt", {"batch_size": 4, "mixture": {"main_steps": 2}, "steps": 4}),
    "doremi": ("gpt", {"solver": "doremi", "steps": 3}),
}


def outputs(result, history, folder):
    """All that a run produces but its time and memory."""
    files = {path.name: safetensors.torch.load_file(path) for path in folder.glob("*.safetensors")}
    tensors = {(file, name): t.tolist() for file in files for name, t in files[file].items()}
    others = {path.name: path.read_text() for path in folder.glob("*.json")}
    metrics = {name: value for name, value in result.metrics.items() if "memory" not in name}
    evaluations = [(each.step, each.metrics) for each in history if each.metrics]
    return metrics, result.hyperparameters, result.warnings, evaluations, tensors, others


def both_ways(case, folder):
    """Uninterrupted, and stopped after every step."""
    model, changes = CASES[case]
    spec, data = JobSpec(**SPECS[model] | SHORT | changes), data_for(model)
    history = []
    result = run(spec, data, on_progress=history.append, artifacts=folder / "whole")
    expected, history = outputs(result, history, folder / "whole"), []
    result, stops = stopping_at_every_step(spec, data, folder, history.append, folder / "resumed")
    assert stops == history[-1].step > 2
    return expected, outputs(result, history, folder / "resumed")


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_stopping_at_every_step_changes_no_bit(case, tmp_path):
    expected, found = both_ways(case, tmp_path)
    assert found == expected


@pytest.mark.parametrize("forgetful", [Optimizer, ShuffledBatches])
def test_the_comparison_notices_lost_state(forgetful, tmp_path, monkeypatch):
    monkeypatch.setattr(forgetful, "SAVED", dict(list(forgetful.SAVED.items())[1:]))
    # A small set, so that the sampler's generator is used in several passes.
    monkeypatch.setitem(CASES, "case", ("mlp", {"optimizer": ADAMW, "batch_size": 30}))
    expected, found = both_ways("case", tmp_path)
    assert found[1] != expected[1]


def test_the_latest_and_the_best_are_kept_and_change_nothing(tmp_path):
    # So large a step makes the loss worse before the end.
    spec = SPECS["mlp"] | {"steps": 12, "eval_every": 1, "stepsizes": {"lower": 30}}
    spec |= {"schedule": {"lower": "constant", "warmup_steps": 11}}
    history = []
    result = run(
        spec, images(), on_progress=history.append, checkpoints=tmp_path, checkpoint_seconds=0
    )
    best = min(history[1:], key=lambda each: (each.metrics["validation_loss"], -each.step)).step
    assert best < 12
    assert {p.name for p in tmp_path.iterdir()} == {f"0-{s}.safetensors" for s in (best, 12)}
    assert result.hyperparameters == run(spec, images()).hyperparameters


def test_a_checkpoint_that_is_not_this_jobs_is_refused(tmp_path):
    spec = SPECS["logistic"] | SHORT
    run(spec, images(), checkpoints=tmp_path)
    run(spec | {"priority": 5, "device": "cpu"}, images(), checkpoints=tmp_path)
    with pytest.raises(DataError, match="differs in seed"):
        run(spec | {"seed": 1}, images(), checkpoints=tmp_path)
    with pytest.raises(DataError, match="differs in its data"):
        run(spec, images(30), checkpoints=tmp_path)
    [path] = tmp_path.iterdir()
    safetensors.torch.save_file({}, tmp_path / "1-9.safetensors", {"format_version": "99"})
    with pytest.raises(DataError, match="newer release"):
        run(spec, images(), checkpoints=tmp_path)
    (tmp_path / "1-9.safetensors").write_bytes(path.read_bytes()[:-1])
    with pytest.raises(DataError, match=r"1-9\.safetensors is damaged"):
        run(spec, images(), checkpoints=tmp_path)


def test_a_failed_write_leaves_the_run_and_no_file(tmp_path, monkeypatch, caplog):
    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    result = run(SPECS["logistic"] | SHORT, images(), checkpoints=tmp_path, checkpoint_seconds=0)
    assert "test_accuracy" in result.metrics
    assert "No space left" in caplog.text
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("case", ["fdehbo", "subspace", "early stopping", "doremi"])
def test_a_checkpoint_of_format_1_resumes(case, tmp_path):
    model, _ = CASES[case]
    frozen = Path(__file__).with_name("checkpoints_v1") / case.replace(" ", "_")
    shutil.copytree(frozen, tmp_path, dirs_exist_ok=True)
    with safetensors.safe_open(next(tmp_path.iterdir()), "pt") as file:
        spec = JobSpec.model_validate_json(file.metadata()["spec"])
    history = []
    resumed = run(spec, data_for(model), checkpoints=tmp_path, on_progress=history.append)
    assert history[0].step > 0
    found, expected = (r.hyperparameters["weight"] for r in (resumed, run(spec, data_for(model))))
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-3)


def test_a_job_from_when_exact_products_were_the_default_goes_on_with_them(tmp_path):
    spec, data = SPECS["gpt"] | SHORT, data_for("gpt")
    (checkpoints := Checkpoints(tmp_path, seconds=1e9)).stopping = True
    with pytest.raises(StoppedError):
        execute(JobSpec(**spec), data, None, None, checkpoints)
    unnamed = {name: value for name, value in spec.items() if name != "hvp"}
    assert run(unnamed, data, checkpoints=tmp_path).metrics == run(spec, data).metrics


def test_fields_that_are_not_named_come_from_the_checkpoint(tmp_path):
    """As when a later release has other defaults."""
    named, data = SPECS["mlp"] | {"steps": 6}, data_for("mlp")
    began = named | {
        "stepsizes": {"lower": 0.05, "upper": 0.1},
        "model": {"name": "mlp", "depth": 1, "width": 16},
    }
    (checkpoints := Checkpoints(tmp_path, seconds=1e9)).stopping = True
    with pytest.raises(StoppedError):
        execute(JobSpec(**began), data, None, None, checkpoints)

    default = JobSpec(**named)
    for other in (
        named | {"stepsizes": {"lower": default.stepsizes.lower}},
        default.model_copy(update={"seed": 1}),
    ):
        with pytest.raises(DataError, match="belongs to a job that differs"):
            run(other, data, checkpoints=tmp_path)
    resumed = run(default, data, checkpoints=tmp_path)
    assert resumed.hyperparameters == run(began, data).hyperparameters
    assert "its checkpoint's stepsizes, model, and not with the defaults" in resumed.warnings[0]
    assert default == JobSpec(**default.model_dump())
