import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bros_core._data import load_dataset, save_dataset
from bros_core._errors import DataError

# Written by the first release. Never regenerate these: they prove that old data still opens.
VERSION_1 = Path(__file__).parent / "stored_v1"


@pytest.fixture(params=["frozen", "saved again over itself"])
def stored(request, tmp_path):
    def load(kind):
        if request.param == "frozen":
            return load_dataset(VERSION_1 / kind)
        shutil.copytree(VERSION_1 / kind, tmp_path / kind)
        save_dataset(load_dataset(tmp_path / kind), tmp_path / kind)
        return load_dataset(tmp_path / kind)

    return load


def test_labelled_data(stored):
    data = stored("labelled")
    assert data.classes == ("café", "tea")
    assert data.feature_names == ("a", "b")
    assert isinstance(data.train.x, np.memmap)
    assert data.train.x.tolist() == [[1.5, 2], [3, 4]]
    assert data.train.y.tolist() == [1, 0]
    assert data.train.ids.tolist() == ["r1", "r2"]
    assert data.validation is None
    assert (data.test.x.tolist(), data.test.y.tolist(), data.test.ids) == ([[5, 6]], [1], None)


def test_text(stored):
    data = stored("text")
    assert (data.domains, data.vocabulary_size) == (("news", "../code"), 256)
    assert [tokens.tobytes() for tokens in data.train.values()] == [b"ab\nd", b"c"]
    assert data.validation["law"].tobytes() == b"e"
    assert data.documents == {"train": 3, "validation": 1}


def test_version_2_keeps_how_a_table_was_read():
    data = load_dataset(VERSION_1.with_name("stored_v2"))
    assert data.train.x.tolist() == [[1.5, 0, 0, 1], [1.5, 1, 1, 0]]
    assert data.train.positions.tolist() == [0, 2]
    kinds = [(column.kind, column.fill, column.categories) for column in data.columns]
    assert kinds == [("number", 1.5, []), ("category", None, ["blue", "red"]), ("label", None, [])]
    assert "1 row without a label" in data.notes[0]


def test_version_3_keeps_whole_rows():
    data = load_dataset(VERSION_1.with_name("stored_v3"))
    assert [data.train[0], data.train[1]] == ['{"text": "thé", "n": 1.50}', '{"text": "b", "n": 2}']
    assert (len(data.train), data.validation[0], data.test) == (2, '{"text": "c"}', None)
    assert data.id_field == "n"


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"version": 5}))
    with pytest.raises(DataError, match=r"version 5.*Upgrade"):
        load_dataset(tmp_path)


@pytest.mark.parametrize("name", ["manifest.json", "train.x.npy", "train.ids.npy"])
@pytest.mark.parametrize("kept", [None, 0, 20, -4])
def test_damage_names_the_file(tmp_path, name, kept):
    path = shutil.copytree(VERSION_1 / "labelled", tmp_path / "copy") / name
    if kept is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(DataError, match=f"{name} is missing or damaged"):
        load_dataset(path.parent)
