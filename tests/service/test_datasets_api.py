"""The contract of /v1/datasets, on both databases."""

import io

import numpy as np
import pytest

from bros_core._data import BUILTIN_NAMES, load_dataset
from testing import samples

COLUMNS = {"label_column": "species", "id_column": "name"}


def upload(api, fields=COLUMNS, **files):
    return api.post("/v1/datasets", files=files, data=fields)


def test_an_upload_is_summarised_stored_and_usable(api, tmp_path):
    response = upload(api, train=samples.flowers(40), validation=samples.flowers(10, seed=1))
    dataset = response.json()
    assert response.status_code == 201
    assert dataset["summary"]["rows"] == {"train": 40, "validation": 10}
    assert api.get(response.headers["location"]).json() == dataset
    assert load_dataset(tmp_path / "storage" / "datasets" / dataset["id"]).classes == (
        "-1",
        "[/red]",
    )
    job = api.post("/v1/jobs", json=samples.spec(dataset={"id": dataset["id"]}))
    assert job.status_code == 201


def test_an_npz_is_recognised_without_its_name(api):
    file = io.BytesIO()
    np.savez(file, x=np.arange(60.0).reshape(20, 3), y=np.arange(20) % 2)
    assert upload(api, {}, train=file.getvalue()).json()["summary"]["feature_shape"] == [3]


def test_the_list_has_each_dataset_once(api):
    ids = [upload(api, train=samples.flowers(20)).json()["id"] for _ in range(2)]
    first = api.get("/v1/datasets?limit=1").json()
    second = api.get(f"/v1/datasets?limit=1&cursor={first['next_cursor']}").json()
    listed = [dataset["id"] for dataset in first["items"] + second["items"]]
    assert listed == [*BUILTIN_NAMES, *ids[::-1]]
    assert api.get("/v1/datasets/digits").json() == first["items"][listed.index("digits")]


def test_a_bad_file_is_named_and_leaves_nothing(api, refused, tmp_path):
    problem = refused(upload(api, train=samples.flowers(20), test=b"\0\1\2"), 422)
    assert "test" in problem["detail"]
    assert str(tmp_path) not in problem["detail"]
    assert list(tmp_path.glob("storage/*/*")) == []


@pytest.mark.parametrize(
    ("files", "fields", "field"),
    [
        (["validation"], {}, "train"),
        (["train", "valid"], {}, "valid"),
        (["train", "train"], {}, "train"),
        (["train"], {"test": "test.csv"}, "test"),
        (["train", "label_column"], {}, "label_column"),
    ],
)
def test_a_misplaced_part_is_refused(api, refused, files, fields, field):
    parts = [(name, samples.flowers(20)) for name in files]
    problem = refused(api.post("/v1/datasets", files=parts, data=fields), 422)
    assert problem["errors"][0]["field"] == field


def test_a_body_that_is_not_an_upload_is_refused(api, refused):
    refused(api.post("/v1/datasets", json={}), 415)
    for media_type in ("multipart/form-data", "multipart/form-data; boundary=b"):
        refused(api.post("/v1/datasets", content="x", headers={"content-type": media_type}), 400)
    too_large = refused(upload(api, train=b"0" * 100_001), 413)
    assert "BROS_MAX_UPLOAD_BYTES" in too_large["detail"]


def test_an_upload_that_is_cut_short_does_not_lose_a_split(api, refused):
    files = {"train": samples.flowers(20), "test": samples.flowers(20)}
    whole = api.build_request("POST", "/v1/datasets", files=files, data=COLUMNS)
    headers = {"content-type": whole.headers["content-type"]}
    response = api.post("/v1/datasets", content=whole.read()[:-100], headers=headers)
    assert "cut short" in refused(response, 400)["detail"]


def test_unusable_storage_gives_503(api, refused, tmp_path):
    (tmp_path / "storage").write_text("a file where the folder should be")
    assert "storage" in refused(upload(api, train=samples.flowers(20)), 503)["detail"]
    refused(api.get("/readyz"), 503)
