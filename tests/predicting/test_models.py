"""Each saved model, given its job's raw test file, scores what the job itself reported."""

import shutil

import numpy as np
import pandas
import pytest

from bros_core import BrosError, from_arrays, predict, run
from bros_core._tasks.cleaning.ensemble.features import embedding
from tests.support.shops import GERMAN, loss, remarks, train, write_pictures, write_tables

KIND = {"label_column": "kind"}
BLEND = {"trees": 3, "members": ["corrector"]}
MLP = {"name": "mlp", "width": 8}
FAST = {"stepsizes": {"lower": 0.01}}


def reproduces(folder, test, metrics, prefix=""):
    # Cached embeddings would hide a wrong encoder.
    shutil.rmtree(folder / "data", ignore_errors=True)
    found = predict(folder / "model", test, probabilities=True)
    assert found.accuracy == metrics[f"{prefix}test_accuracy"]
    assert loss(found) == pytest.approx(metrics[f"{prefix}test_loss"], rel=2e-5)
    return found


def with_texts(frame, seed):
    return frame.assign(comment=remarks(frame, seed))


def only_texts(frame, seed):
    return with_texts(frame, seed)[["comment", "kind"]]


@pytest.mark.parametrize(
    ("changes", "prefix"),
    [
        ({"blend": BLEND}, ""),
        ({}, ""),
        ({"model": MLP, "storage": "bf16", "refit": {}}, "refit_"),
        ({"model": MLP, "refit": {"method": "soft", "trees": 5}}, "refit_"),
    ],
    ids=["blend", "plain", "refit", "forest"],
)
def test_a_table(tmp_path, changes, prefix):
    # A refit of an earlier job in the same folder must not be taken for this one's.
    paths = write_tables(tmp_path)
    train(tmp_path, paths, KIND, refit={}, steps=1)
    found = reproduces(tmp_path, paths[2], train(tmp_path, paths, KIND, **changes), prefix)
    assert found.table["id"] == [f"s2-{row}" for row in range(40)]
    assert found.warnings == []


def test_a_mixed_table_needs_no_column_that_gave_the_label_away(tmp_path, models):
    paths = write_tables(tmp_path, lambda f, s: with_texts(f, s).assign(code=f["kind"].str[1]))
    blend = BLEND | {"encoder": {"source": "bert", "sequence_length": 6}}
    metrics = train(tmp_path, paths, KIND, blend=blend)
    pandas.read_csv(paths[2], sep=";", dtype=str).drop(columns="code").to_csv(paths[2], **GERMAN)
    assert reproduces(tmp_path, paths[2], metrics).warnings == []


def test_a_model_that_read_no_texts_needs_none(tmp_path):
    metrics = train(tmp_path, write_tables(tmp_path, with_texts), KIND)
    reproduces(tmp_path, write_tables(tmp_path)[2], metrics)


def test_a_blend_keeps_to_the_encoder_that_it_had(tmp_path, models, monkeypatch):
    paths = write_tables(tmp_path, only_texts)
    monkeypatch.setattr(embedding, "text_encoder", lambda texts: str(tmp_path / "encoder"))
    without = train(tmp_path, paths, KIND, blend=BLEND)
    shutil.copytree(models / "bert", tmp_path / "encoder")
    assert reproduces(tmp_path, paths[2], without).warnings == []

    reproduces(tmp_path, paths[2], train(tmp_path, paths, KIND, blend=BLEND))
    (tmp_path / "encoder" / "model.safetensors").touch()
    assert "the one here is" in predict(tmp_path / "model", paths[2]).warnings[0]
    shutil.rmtree(tmp_path / "encoder")
    with pytest.raises(BrosError, match="needs its encoder"):
        predict(tmp_path / "model", paths[2])


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"source": "bert"}},
        {"model": {"source": "bert", "freeze": 1}},
        {"model": {"source": "bert", "lora": {"rank": 2}, "freeze": 0.5}, "storage": "bf16"},
    ],
    ids=["whole", "head", "lora"],
)
def test_a_tuned_text_classifier(tmp_path, models, monkeypatch, changes):
    paths = write_tables(tmp_path, only_texts)
    metrics = train(tmp_path, paths, KIND, steps=3, **FAST, **changes)
    assert reproduces(tmp_path, paths[2], metrics).warnings == []
    # Only adapters need the model that they began with.
    base = shutil.copytree(models / "bert", tmp_path / "other" / "bert", copy_function=shutil.copy)
    monkeypatch.setenv("BROS_MODEL_DIR", str(base.parent))
    assert len(predict(tmp_path / "model", paths[2]).warnings) == ("lora" in changes["model"])


@pytest.mark.parametrize(
    ("side", "changes"),
    [
        (12, {"blend": BLEND}),
        (72, {"blend": BLEND | {"encoder": {"source": "vit"}}}),
        (16, {"task": "sample_reweighting", "model": {"width": 16, "depth": 1, "heads": 2}}),
        (16, {"task": "hyper_representation", "model": {"width": 4}}),
        (16, {"task": "hyper_representation", "model": {"source": "vit", "image_size": 24}}),
        (16, {"task": "sample_reweighting", "model": {"source": "vit", "lora": {"rank": 2}}}),
    ],
    ids=["descriptors", "encoder", "vit", "resnet", "tuned", "lora"],
)
def test_images(tmp_path, models, side, changes):
    paths, tuned = write_pictures(tmp_path, side), "source" in changes.get("model", {})
    metrics = train(tmp_path, paths, steps=3, **changes, **FAST if tuned else {})
    assert reproduces(tmp_path, paths[2], metrics).table["id"][0] == "across/1.png"


def test_arrays_on_a_scale_of_their_own(tmp_path, models):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, 8, 8)) * 50, rng.integers(2, size=30)
    np.savez(tmp_path / "test.npz", x=x[20:], y=y[20:])
    spec = {"task": "data_cleaning", "dataset": {"id": "own"}, "model": {"source": "vit"}}
    data = from_arrays((x[:20], y[:20]), None, (x[20:], y[20:]))
    metrics = run(spec | FAST | {"steps": 3}, data, artifacts=tmp_path / "model").metrics
    found = reproduces(tmp_path, tmp_path / "test.npz", metrics)
    alone = predict(tmp_path / "model", x[20])
    assert alone.table["probability"] == pytest.approx(found.table["probability"][:1])
    assert "same scale" in predict(tmp_path / "model", x / 255).warnings[0]
    with pytest.raises(BrosError, match=r"shape \(8, 7\), but"):
        predict(tmp_path / "model", x[..., 1:])
