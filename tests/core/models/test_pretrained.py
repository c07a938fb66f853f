"""Pretrained models in each task, and the files that their own libraries load."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import peft
import pytest
import torch
import transformers

from bros_core import SpecError, estimate_memory, read_dataset, run
from bros_core._models.pretrained import network
from bros_core._models.pretrained.features import HeadOnly
from testing.pretrained import rows, write_rows
from tests.core.jobs import images

pytestmark = pytest.mark.usefixtures("models")


def job(task, source, model=None, **changes):
    model = {"source": source} | (model or {})
    return {"task": task, "dataset": {"id": "own"}, "model": model, "steps": 3} | changes


def unzipped(folder):
    with zipfile.ZipFile(folder / "model.zip") as archive:
        archive.extractall(folder / "model")
    return folder / "model"


def texts(folder):
    labelled = [{"text": row["prompt"], "label": row["completion"]} for row in rows(40, "right")]
    return labelled, read_dataset(*[write_rows(folder / "texts", labelled)] * 3)


def reloaded_losses(model, models, tmp_path, **changes):
    """A tuned text classifier's loss in transformers, and the one that its job reported."""
    labelled, data = texts(tmp_path)
    spec = job("data_cleaning", "bert", model, stepsizes={"lower": 0.01}, steps=10, **changes)
    result, folder = run(spec, data, artifacts=tmp_path), unzipped(tmp_path)
    load = transformers.AutoModelForSequenceClassification.from_pretrained
    if model:
        tuned = peft.PeftModel.from_pretrained(load(models / "bert", num_labels=4), folder)
    else:
        tuned = load(folder)
        assert tuple(tuned.config.id2label.values()) == data.classes
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    inputs = tokenizer([row["text"] for row in labelled], return_tensors="pt")
    loss = tuned(**inputs, labels=torch.tensor(data.test.y)).loss.item()
    return loss, result.metrics["test_loss"]


@pytest.mark.parametrize("model", [{}, {"lora": {"rank": 2}}], ids=["whole", "lora"])
def test_a_text_classifier_loads_in_transformers_with_the_jobs_loss(model, models, tmp_path):
    loss, reported = reloaded_losses(model, models, tmp_path)
    assert loss == pytest.approx(reported, rel=1e-4)
    assert loss != pytest.approx(np.log(4), rel=1e-3)


@pytest.mark.parametrize("task", ["data_cleaning", "sample_reweighting", "hyper_representation"])
def test_an_image_model_trains_all_but_its_frozen_part(task, models, tmp_path):
    result = run(job(task, "vit", {"freeze": 0.5}), images(), artifacts=tmp_path)
    tuned = transformers.AutoModelForImageClassification.from_pretrained(unzipped(tmp_path))
    before = transformers.AutoModel.from_pretrained(models / "vit").state_dict()
    moved = [n for n, t in tuned.vit.state_dict().items() if not torch.equal(t, before[n])]
    assert any(".1." in name for name in moved)
    assert not any(".0." in name or "embeddings" in name for name in moved)
    assert np.isfinite(result.metrics["test_loss"])


def test_a_lone_head_reads_each_image_once_and_learns_the_same(tmp_path, monkeypatch):
    spec = job("sample_reweighting", "vit", {"freeze": 1}, augmentation=None, steps=8)
    read, features = [], HeadOnly._features
    monkeypatch.setattr(HeadOnly, "_features", lambda s, x: read.append(len(x)) or features(s, x))
    short = run(spec, images(), artifacts=tmp_path)
    # One more shows that the head alone gives the model's logits.
    assert sum(read) == 3 * 60 + 1
    assert transformers.AutoModelForImageClassification.from_pretrained(unzipped(tmp_path))
    with pytest.raises(SpecError, match="freezes the whole representation"):
        run(spec | {"task": "hyper_representation"}, images())
    monkeypatch.setattr(network, "head_only", lambda model, example: model)
    long = run(spec, images())
    assert long.metrics["test_loss"] == pytest.approx(short.metrics["test_loss"], rel=1e-4)
    weights = (each.hyperparameters["weight"] for each in (short, long))
    torch.testing.assert_close(*weights, rtol=0, atol=1e-3)


TIMM = """
import sys, zipfile, torch
# Beside the CPU build of torch, torchvision's own operators cannot load. timm needs none.
for name in ("nms", "qnms"):
    torch.library.define(f"torchvision::{name}", "(Tensor a, Tensor b, float c) -> Tensor")
import timm
from bros_core import run
from tests.core.jobs import images

model = {"source": "timm/resnet18.a1_in1k", "image_size": 8, "freeze": 0.75}
spec = {"task": "sample_reweighting", "dataset": {"id": "own"}, "model": model, "steps": 2}
result = run(spec, data := images(), artifacts=(folder := sys.argv[1]))
zipfile.ZipFile(f"{folder}/model.zip").extractall(folder)
tuned = timm.create_model(f"local-dir:{folder}", pretrained=True).eval()
mean, deviation = (torch.tensor(tuned.pretrained_cfg[name]) for name in ("mean", "std"))
inputs = ((torch.tensor(data.test.x) / 255 - mean) / deviation).permute(0, 3, 1, 2)
loss = torch.nn.functional.cross_entropy(tuned(inputs), torch.tensor(data.test.y))
print(loss.item(), result.metrics["test_loss"], result.metrics["projected_share"])
"""


@pytest.mark.slow
def test_a_timm_model_loads_in_timm_with_the_jobs_loss(tmp_path):
    paths = {"PYTHONPATH": f"{Path(sys.prefix, 'timm')}:{Path(__file__).parents[3]}"}
    command = [sys.executable, "-c", TIMM, tmp_path]
    theirs, ours, share = map(
        float, subprocess.check_output(command, env=os.environ | paths).split()
    )
    assert theirs == pytest.approx(ours, rel=1e-4) and share > 0.95


def test_a_mixture_is_exported_as_chances_of_drawing_a_row(tmp_path):
    # A row of the second domain has four times the tokens.
    short = [{"text": row["prompt"], "domain": "short"} for row in rows(300, "right")]
    long = [{"text": " ".join([row["prompt"]] * 4), "domain": "long"} for row in rows(90, "sum")]
    target = write_rows(tmp_path / "target", [{"text": r["prompt"]} for r in rows(99, "right", 1)])
    data = read_dataset(write_rows(tmp_path / "rows", short + long), target)
    spec = job("data_mixture", "gpt2", {"sequence_length": 8}, steps=10)
    run(spec, data, artifacts=tmp_path)
    forms = json.loads((tmp_path / "mixture.json").read_text())
    shares, chances = forms["token_shares"], forms["interleave_datasets"]["probabilities"]
    assert shares["short"] > shares["long"]
    tokens = np.array(chances) * [6, 28]
    assert tokens / tokens.sum() == pytest.approx(list(shares.values()), rel=1e-3)
    assert forms["megatron"]["data_path"][:2] == [str(shares["short"]), "short"]
    assert list(map(float, forms["llama_factory"]["interleave_probs"].split(","))) == chances
    assert transformers.AutoModelForCausalLM.from_pretrained(unzipped(tmp_path))


@pytest.mark.slow
def test_an_estimate_sees_what_adapters_save(tmp_path):
    data = texts(tmp_path)[1]
    whole, adapted = (
        estimate_memory(job("data_cleaning", "distilbert/distilbert-base-uncased", model), data)
        for model in ({}, {"lora": {}})
    )
    # Z alone is as large as the 66 million weights.
    assert whole.peak_memory_bytes - adapted.peak_memory_bytes > 4 * 66e6


@pytest.mark.parametrize(
    ("source", "model", "cause"),
    [
        ("bert", {"lora": {"targets": ["nothing"]}}, r"No layer that trains matches.*'query'"),
        ("vit", {}, "cannot be loaded as a text model"),
        ("../nowhere", {}, "neither a folder nor a Hugging Face name"),
    ],
)
def test_a_model_that_does_not_suit_is_explained(source, model, cause, tmp_path):
    with pytest.raises(SpecError, match=cause):
        run(job("data_cleaning", source, model), texts(tmp_path)[1])
