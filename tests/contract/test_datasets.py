"""Datasets, on both transports and both databases."""

import base64
import io
import json

import numpy as np
import pytest

from bros_core._data import BUILTIN_NAMES
from testing import samples
from tests.support.files import image, zipped
from tests.support.transports import Refused

COLUMNS = {"label_column": "species", "id_column": "name"}


def test_uploads_are_read_and_listed(call):
    files = {"train": samples.flowers(40), "validation": samples.flowers(10, seed=1)}
    table = call("UploadDataset", files=files, **COLUMNS)
    assert table["summary"]["rows"] == {"train": 40, "validation": 10}
    assert table["summary"]["classes"] == ["-1", "[/red]"]
    assert call("GetDataset", dataset_id=table["id"]) == table
    lines = "\n".join(json.dumps({"domain": name, "text": "x" * 9}) for name in "ab").encode()
    text = call("UploadDataset", files={"train": lines})
    assert text["summary"]["tokens"]["train"].keys() == {"a", "b"}
    # Larger than one gRPC message may be.
    np.savez(
        file := io.BytesIO(), x=np.random.default_rng(0).random((700, 1000)), y=np.arange(700) % 2
    )
    arrays = call("UploadDataset", files={"train": file.getvalue()})
    listed = [each["id"] for each in call("ListDatasets")["items"]]
    assert listed == [*BUILTIN_NAMES, arrays["id"], text["id"], table["id"]]


def test_a_bad_upload_leaves_nothing(connect, tmp_path):
    call, good = connect(max_upload_bytes=5000), samples.flowers(20)
    for files, cause in [
        ({"train": good, "test": b"\0\1\2"}, "INVALID_ARGUMENT .*test"),
        ({"train": good, "../valid": good}, "INVALID_ARGUMENT ../valid: Unknown"),
        ({"test": good}, "INVALID_ARGUMENT train: Field required"),
        ({"train": b"0" * 5001}, "RESOURCE_EXHAUSTED .*BROS_MAX_UPLOAD_BYTES"),
    ]:
        with pytest.raises(Refused, match=cause):
            call("UploadDataset", files=files, **COLUMNS)
    assert list(tmp_path.glob("storage/*/*")) == []


def test_a_dataset_is_deleted_only_when_no_job_needs_it(call, tmp_path):
    name = call("UploadDataset", files={"train": samples.flowers(40)}, **COLUMNS)["id"]
    job = {"job_id": call("SubmitJob", spec=samples.spec(dataset={"id": name}))["job"]["id"]}
    for change in ("GetJob", "PauseJob"):
        call(change, **job)
        with pytest.raises(Refused, match=f"FAILED_PRECONDITION .*in use: job {job['job_id']}"):
            call("DeleteDataset", dataset_id=name)
    assert list(tmp_path.glob("storage/datasets/*/*"))
    call("CancelJob", **job)
    call("DeleteDataset", dataset_id=name)
    assert list(tmp_path.glob("storage/datasets/*")) == []
    assert call("GetJob", **job)["spec"]["dataset"]["id"] == name
    with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*dataset is deleted"):
        call("RetryJob", **job)
    with pytest.raises(Refused, match="NOT_FOUND"):
        call("DeleteDataset", dataset_id=name)
    with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*built in"):
        call("DeleteDataset", dataset_id="digits")


MESSY = "Key;zip;size;note;kind\nk1;10;1,5;a;x\nk2;20;2;b;\nk3;10;;c;thé\n".encode("cp1252")
OPTIONS = {"label_column": "kind", "id_column": "key", "encoding": "cp1252", "name": "Sizes"}
OPTIONS |= {"ignore_columns": ["note"], "categorical_columns": ["zip", "size"]}


def test_an_upload_takes_options_and_can_be_repeated(call):
    first = call("UploadDataset", files={"train": MESSY}, idempotency_key="k", **OPTIONS)
    kinds = [column["kind"] for column in first["summary"]["columns"]]
    assert kinds == ["id", "category", "category", "ignored", "label"]
    assert (first["name"], first["summary"]["class_rows"]) == (
        "Sizes",
        {"train": {"thé": 1, "x": 1}},
    )
    assert call("UploadDataset", files={"train": MESSY}, idempotency_key="k", **OPTIONS) == first
    with pytest.raises(Refused, match=r"FAILED_PRECONDITION .*other files"):
        call("UploadDataset", files={"train": MESSY + b"\n"}, idempotency_key="k", **OPTIONS)
    with pytest.raises(Refused, match=r"INVALID_ARGUMENT decimal: .*'point' or 'comma'"):
        call("UploadDataset", files={"train": MESSY}, decimal="dot")
    assert [each["id"] for each in call("ListDatasets")["items"] if not each["builtin"]] == [
        first["id"]
    ]
    job = call("SubmitJob", spec=first["suggested_spec"])["job"]
    assert call("ListJobs", dataset_id=first["id"], solver="bros")["items"][0]["id"] == job["id"]
    for other in ({"dataset_id": "digits"}, {"solver": "none"}, {"task": "data_mixture"}):
        assert call("ListJobs", **other)["items"] == []


def judged(call, store, dataset, rows):
    call("SubmitJob", spec=samples.spec(dataset={"id": dataset}))
    store.attempts.add_rows(claim := store.attempts.claim("test", 600), 0, rows)
    columns = ["index", "label", "weight", "suspicion", "suggested_label"]
    result = samples.result(hyperparameter_columns=columns, hyperparameter_rows=len(rows))
    store.attempts.succeed(claim, result)
    return claim.job_id


def test_suspects_come_with_their_rows(call, store):
    options = OPTIONS | {"categorical_columns": ["zip"]}
    dataset = call("UploadDataset", files={"train": MESSY}, **options)["id"]
    job = judged(call, store, dataset, [[0, "x", 0.9, 0.2, "x"], [2, "thé", 0.1, 0.7, "x"]])
    found = call("GetSuspects", job_id=job)
    assert (found["total"], found["disputed"]) == (2, 1)
    assert [(row["index"], row["values"]) for row in found["items"]] == [
        (2, {"zip": "10", "size": None}),
        (0, {"zip": "10", "size": 1.5}),
    ]
    call("DeleteDataset", dataset_id=dataset)
    [row] = call("GetSuspects", job_id=job, limit=1)["items"]
    assert (row["suspicion"], row["values"]) == (0.7, {})


def test_suspects_come_with_their_images(call, store):
    pictures = {"a/1.png": image(0), "b/1.png": image(255)}
    dataset = call("UploadDataset", files={"train": zipped(pictures)})["id"]
    job = judged(call, store, dataset, [[0, "a", 0.9, 0.2, "a"], [1, "b", 0.1, 0.7, "a"]])
    shown = [base64.b64decode(row["image"]) for row in call("GetSuspects", job_id=job)["items"]]
    assert shown == [pictures["b/1.png"], pictures["a/1.png"]]


def test_long_texts_are_whole_unless_a_default_client_could_not_take_them(call, store):
    texts = [f"row {number} " + "语言 " * 10_000 + "end" for number in range(80)]
    lines = [f"{text},{'ab'[number % 2]}" for number, text in enumerate(texts)]
    dataset = call("UploadDataset", files={"train": "\n".join(["text,label", *lines]).encode()})
    job = call("SubmitJob", spec=dataset["suggested_spec"] | {"device": "cpu"})["job"]["id"]
    samples.finish_judging(store, list("ab" * 40), [0.9, *[0.1] * 79])
    assert call("GetSuspects", job_id=job, limit=5)["items"][0]["values"]["text"] == texts[0]
    cut = call("GetSuspects", job_id=job)["items"][0]["values"]["text"]
    assert len(cut) > 8000 and cut.endswith(" […]") and texts[0].startswith(cut[:-4])
