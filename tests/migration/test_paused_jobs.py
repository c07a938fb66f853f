"""A job that a release paused goes on to the result that this release would have given it."""

import json
import re
import shutil

import pytest
import torch

from bros_core import DataError
from bros_core._models.mlp.network import Mlp
from bros_core._recursion.optimizers import Optimizer
from bros_core._spec import SOLVERS, TASKS
from tests.migration.paused_jobs import MODELS, PAUSED, finish

FROZEN = {f"{p.parts[-3]}/{p.parts[-2]}": p.parent for p in sorted(PAUSED.glob("*/*/job.json"))}
ROUNDING_ERRORS = {"difference_error", "difference_step", "slope_error"}
# A selection's ensemble is fitted afresh to the stored measures. On six target rows, a change in
# their last digits can lead it to another optimum.
REFITTED = re.compile(r"blend_weight/.*|auroc_\w+/blend|score|score_blend")


@pytest.fixture(autouse=True)
def frozen_models(monkeypatch):
    torch.set_num_threads(1)
    monkeypatch.setenv("BROS_MODEL_DIR", str(MODELS))


def stored(name):
    return json.loads((FROZEN[name] / "job.json").read_text())


def assert_resumes(name, folder):
    job = stored(name)
    found = finish(job["spec"], folder, shutil.copytree(FROZEN[name], folder / "checkpoints"))
    expected = job["ended"]
    assert found["step"] == expected["step"] > 0
    # Another kind of CPU rounds differently, which a difference of two losses magnifies.
    tolerance = 0.03 if "zofo" in name or "selection" in name else 0.002

    def close(value):
        return pytest.approx(value, rel=tolerance, abs=2e-5) if isinstance(value, float) else value

    def compared(keys):
        """Later releases may add metrics and columns."""
        return [key for key in keys if not ("selection" in name and REFITTED.fullmatch(key))]

    for key in compared(expected["metrics"].keys() - ROUNDING_ERRORS):
        assert found["metrics"][key] == close(expected["metrics"][key]), key
    for key in compared(expected["table"]):
        assert found["table"][key] == list(map(close, expected["table"][key])), key


@pytest.mark.parametrize("name", FROZEN)
def test_a_paused_job_ends_as_in_its_release(name, tmp_path):
    assert_resumes(name, tmp_path)


def test_the_comparison_notices_lost_state(tmp_path, monkeypatch):
    monkeypatch.setattr(Optimizer, "SAVED", Optimizer.SAVED | {"first": "_unused"})
    monkeypatch.setattr(Optimizer, "_unused", {}, raising=False)
    with pytest.raises(AssertionError):
        assert_resumes("e6a431b/adamw", tmp_path)


def test_a_renamed_field_is_an_error(tmp_path, monkeypatch):
    renamed = {key.replace("first", "mean"): name for key, name in Optimizer.SAVED.items()}
    monkeypatch.setattr(Optimizer, "SAVED", renamed)
    with pytest.raises(DataError, match=r"recursion\.lower_optimizer\.first, which nothing reads"):
        assert_resumes("e6a431b/adamw", tmp_path)


def test_a_missing_field_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(Optimizer, "SAVED", Optimizer.SAVED | {"third": "_second"})
    with pytest.raises(DataError, match=r"lacks recursion\.lower_optimizer\.third"):
        assert_resumes("e6a431b/adamw", tmp_path)


def test_a_renamed_weight_is_an_error(tmp_path, monkeypatch):
    weights = Mlp.state_dict
    monkeypatch.setattr(Mlp, "state_dict", lambda model: weights(model, prefix="network."))
    with pytest.raises(DataError, match=r"model\.layers\.1\.weight, which nothing reads"):
        assert_resumes("e6a431b/cleaning", tmp_path)


def test_every_task_and_solver_of_the_release_has_one():
    specs = [stored(name)["spec"] for name in FROZEN if name.startswith("e6a431b")]
    assert {spec["task"] for spec in specs} == TASKS.builtin.keys() - {"data_attribution"}
    assert {spec.get("solver", "bros") for spec in specs} == set(SOLVERS.builtin)
