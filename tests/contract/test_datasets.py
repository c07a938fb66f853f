"""Datasets, on both transports and both databases."""

import io
import json

import numpy as np
import pytest

from bros_core._data import BUILTIN_NAMES
from tests.support import samples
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
