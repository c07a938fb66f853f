"""The example plug-in package, installed by pip and named in requests to a real server."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load

from bros_client._transport import ClientError

PACKAGE = Path(__file__).parents[2] / "examples" / "plugin"
LLAMA = {"name": "llama", "sequence_length": 8, "options": {"hidden_size": 16}}
BROKEN = "[bros.models]\nmissing = no_such_module:plugin\nodd = json:dumps\n"


@pytest.fixture
def served(embedded, tmp_path):
    site = tmp_path / "site"
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, PACKAGE], check=True)
    (broken := site / "broken-1.dist-info").mkdir()
    (broken / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1\n")
    (broken / "entry_points.txt").write_text(BROKEN)
    embedded.environment["PYTHONPATH"] = str(site)
    embedded.serve()
    return embedded


def finished(served, spec):
    job = served.until_ended(served.client.submit(spec | {"device": "cpu"}))
    assert job["state"] == "succeeded", job["error"]
    return job, "\n".join(line["message"] for line in served.client.logs(job["id"]))


def test_a_hugging_face_model_learns_a_mixture(served):
    noise = "".join(map(chr, np.random.default_rng(0).integers(33, 127, 3000)))
    lines = [{"domain": "words", "text": "one two three " * 200}, {"domain": "junk", "text": noise}]
    (path := served.folder / "text.jsonl").write_text("\n".join(map(json.dumps, lines)))
    spec = {
        "task": "data_mixture",
        "dataset": {"id": served.client.upload(path)["id"]},
        "model": LLAMA,
        "mixture": {"target": ["words"]},
        "steps": 60,
        "stepsizes": {"upper": 0.03},
    }
    job, log = finished(served, spec)
    assert job["spec"]["model"]["options"]["num_hidden_layers"] == 2
    assert job["metrics"]["weight/words"] > 0.6
    assert "'llama' recomputes the 2 layers of 'model.layers'" in log
    saved = load(b"".join(served.client.artifact(job["id"], "model.safetensors")))
    assert "lm_head.weight" in saved
    assert not any("libtorch" in region.path for region in served.server.memory_maps())
    assert served.client.estimate(spec)["parameters"] == sum(t.size for t in saved.values())


def test_a_task_learns_to_ignore_noise_features(served):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(560, 40))
    np.savez(path := served.folder / "rows.npz", x=x, y=(x[:, 0] + x[:, 1] > 0).astype(int))
    dataset = {"id": served.client.upload(path)["id"], "validation_size": 500}
    job, log = finished(served, {"task": "feature_decay", "dataset": dataset})
    decay = [row["decay"] for row in served.client.hyperparameters(job["id"])]
    assert len(decay) == 40 and 5 * max(decay[:2]) < np.median(decay[2:])
    assert "layers.1.weight' trains in full space" in log
    told = served.client.estimate(job["spec"])["peak_memory_bytes"]
    assert told == pytest.approx(job["peak_memory_bytes"], rel=0.2)

    paused = served.client.submit(job["spec"])
    served.until_training(paused)
    served.client.pause(paused["id"])
    served.until(paused, lambda latest: latest["state"] == "paused")
    served.client.resume(paused["id"])
    assert served.until_ended(paused)["attempt"] == 2
    assert [row["decay"] for row in served.client.hyperparameters(paused["id"])] == decay


def test_a_request_can_only_name_what_is_installed(served):
    digits = {"task": "data_cleaning", "dataset": {"id": "digits"}}
    mixture, own = digits | {"task": "data_mixture"}, digits | {"task": "feature_decay"}
    refusals = [
        (digits | {"task": "os:system"}, "task: .*'data_attribution', 'feature_decay'"),
        (digits | {"model": {"name": "json:dumps"}}, "model.name: .*'llama'"),
        (digits | {"model": LLAMA}, "model.name: data_cleaning takes logistic or mlp"),
        (digits | {"model": {"name": "missing"}}, "model.name: .*cannot be loaded.*no_such_module"),
        (digits | {"model": {"name": "odd"}}, "model.name: .*not a bros_core.ModelPlugin"),
        (digits | {"model": {"options": {"a": 1}}}, "model.options: logistic has no options"),
        (digits | {"task_options": {"a": 1}}, "task_options: Only a plug-in"),
        (mixture | {"model": LLAMA | {"width": 8}}, "model.width: llama has no width"),
        (
            mixture | {"model": LLAMA | {"options": {"hiden_size": 8}}},
            "hiden_size: .*'hidden_size'",
        ),
        (mixture | {"model": LLAMA | {"options": {"hidden_size": 10**6}}}, "hidden_size: .*4096"),
        (own | {"task_options": {"largest_decay": 0}}, "task_options.largest_decay: .*greater"),
        (own | {"model": {"name": "vit"}}, "model.name: feature_decay takes logistic or mlp"),
        (own | {"solver": "doremi"}, "solver: .*no domains"),
    ]
    for spec, message in refusals:
        with pytest.raises(ClientError, match=message):
            served.client.submit(spec)
    assert not list(served.client.jobs())
