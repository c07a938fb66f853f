"""Model files of earlier releases predict as they did, and others are refused with the cause.

In `frozen`, the jobs named -1 were run by 61f0f76, whose files have no record of their data.
"""

import json
import shutil
from pathlib import Path

import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from bros_core import BrosError, predict, read_dataset, run
from bros_core._data import Form, load_dataset, save_dataset
from testing import samples
from tests.support.shops import loss

FROZEN = Path(__file__).parent / "frozen"
RELEASED = Path(__file__).parents[1] / "migration" / "frozen" / "0003-82d8270"
TEST = FROZEN / "test.csv"
SUMMARY = json.loads((FROZEN / "summary.json").read_text())
# The jobs' own test accuracy and loss.
REPORTED = {"blend": (10 / 12, 0.7740583462502856), "forest": (11 / 12, 0.6212182655435345)}


@pytest.mark.parametrize("name", REPORTED)
def test_frozen_models_score_what_their_jobs_reported(name):
    for folder, summary in {f"{name}-1": SUMMARY, f"{name}-recorded": None}.items():
        found = predict(FROZEN / folder, TEST, probabilities=True, summary=summary)
        assert (found.accuracy, loss(found)) == pytest.approx(REPORTED[name], rel=2e-5)
    with pytest.raises(BrosError, match="needs the summary of its dataset"):
        predict(FROZEN / f"{name}-1", TEST)
    for columns, cause in {4: "only some of the columns", 0: "does not suit the data"}.items():
        other = {"columns": SUMMARY["columns"][:columns], "feature_shape": [30]}
        with pytest.raises(BrosError, match=cause):
            predict(FROZEN / f"{name}-1", TEST, summary=SUMMARY | other)


def test_the_releases_model_scores_what_its_job_reported(tmp_path):
    answers = json.loads((RELEASED / "answers.json").read_text())
    [model] = RELEASED.glob("storage/artifacts/*/1")
    [summary] = (answer["summary"] for path, answer in answers.items() if "datasets/" in path)
    (tmp_path / "rows.csv").write_bytes(samples.flowers(12))
    found = predict(model, tmp_path / "rows.csv", probabilities=True, summary=summary)
    metrics = answers[f"/v1/jobs/{model.parent.name}/result"]["metrics"]
    assert loss(found) == pytest.approx(metrics["validation_loss"], rel=2e-5)


def test_a_stored_dataset_keeps_how_it_was_written(tmp_path):
    save_dataset(data := read_dataset(TEST, label_column="kind"), tmp_path)
    form = Form.of(load_dataset(tmp_path))
    assert form == Form.of(data)
    assert (form.dialect.habits["area"].mark, form.dialect.habits["opened"].day_first) == (
        ",",
        True,
    )


def rewritten(folder, **changes):
    with safe_open(path := folder / "model.safetensors", "numpy") as file:
        metadata = file.metadata()
    save_file(load_file(path), folder / "new", metadata | changes)
    (folder / "new").replace(path)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda f: (f / "forest.safetensors").unlink(), "has no forest.safetensors"),
        (lambda f: (f / "refit.safetensors").write_bytes(b"cut"), "refit.safetensors is damaged"),
        (lambda f: shutil.copy(FROZEN / "forest-1" / "refit.safetensors", f), "same job"),
        (lambda f: (f / "model.zip").touch(), "from two jobs"),
        (lambda f: rewritten(f, format_version="2"), "later release"),
        (lambda f: rewritten(f, record='{"version": 2}'), "later release"),
        (lambda f: save_file({}, f / "model.safetensors"), "another program wrote it"),
        (lambda f: (f / "model.safetensors").rename(f / "selected.jsonl"), "the chosen rows"),
        (shutil.rmtree, "is not a folder"),
    ],
)
def test_a_folder_that_cannot_predict_says_why(tmp_path, harm, cause):
    harm(folder := shutil.copytree(FROZEN / "forest-recorded", tmp_path / "model"))
    with pytest.raises(BrosError, match=cause):
        predict(folder, TEST)


def test_a_job_without_a_classifier_says_what_its_files_are_for(tmp_path):
    lines = [json.dumps({"domain": domain, "text": domain * 400}) for domain in "ab"]
    (path := tmp_path / "texts.jsonl").write_text("\n".join(lines))
    model = {"width": 8, "depth": 1, "heads": 1, "sequence_length": 4}
    spec = {"task": "data_mixture", "dataset": {"id": "own"}, "model": model, "steps": 1}
    run(spec, read_dataset(path), artifacts=tmp_path / "model")
    with pytest.raises(BrosError, match=r"no classifier.*mixture\.json has the domains' weights"):
        predict(tmp_path / "model", TEST)
