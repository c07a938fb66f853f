"""What a user of Hugging Face datasets does, in an environment that has only the client."""

import datasets
import numpy as np
import pytest
from PIL import Image

from bros_client import Client
from bros_core import DataError

QUICK = {"steps": 20}


def texts(rows):
    words = ["dull awful slow", "great lovely fun"]
    features = {"review": datasets.Value("string"), "mood": datasets.ClassLabel(names=["z", "a"])}
    columns = {
        "review": [f"The film number {row} was {words[row % 2]}, we said" for row in range(rows)],
        "mood": [row % 2 for row in range(rows)],
    }
    return datasets.Dataset.from_dict(columns, datasets.Features(features))


def test_a_dataset_dict_comes_back_with_its_class_numbers():
    wrong = {3: -1, 10: 1}
    # Reversed through `select`, so the rows are not in the order of the table below them.
    train = texts(120).map(lambda row, at: {"mood": wrong.get(at, row["mood"])}, with_indices=True)
    train = train.select(range(119, -1, -1)).with_format("numpy")
    splits = datasets.DatasetDict(train=train, validation=texts(20), test=texts(4))
    client = Client()

    checked = client.clean(splits, spec=QUICK)

    assert type(checked) is datasets.DatasetDict and checked["test"] is splits["test"]
    assert splits["train"].column_names == ["review", "mood"]
    found = checked["train"]
    assert found.format["type"] == "numpy" and "suspicion" in found[0]
    assert found.features["suggested_label"] == train.features["mood"]
    assert found.select_columns(train.column_names).to_dict() == train.to_dict()
    right = [-1 if at == 3 else at % 2 for at in range(119, -1, -1)]
    assert found.to_dict()["suggested_label"] == right
    scores = found.to_dict()["suspicion"]
    assert scores[119 - 3] is None and max(filter(None, scores)) == scores[119 - 10]

    job = client.job(checked)
    assert job.dataset().summary["rows"] == {"train": 119, "validation": 20}
    job.decide(0, "drop")
    job.decide(1, "relabel", "a")
    mended = job.corrected(splits)["train"]
    assert mended.features == train.features
    assert mended.to_dict()["mood"] == [1, *right[2:]]
    assert mended.to_dict()["review"] == train.to_dict()["review"][1:]


def test_images_are_sent_though_the_dataset_has_only_their_paths(tmp_path):
    generator, paths = np.random.default_rng(0), [str(tmp_path / f"{n}.png") for n in range(60)]
    for row, path in enumerate(paths):
        pixels = generator.integers(0, 60, (8, 8), np.uint8) + np.uint8(180 * (row % 2))
        Image.fromarray(pixels).save(path)
    labels = [{1: None, 6: 7}.get(row, [3, 7][row % 2]) for row in range(60)]
    data = datasets.Dataset.from_dict({"image": paths, "label": labels})
    data = data.cast_column("image", datasets.Image()).cast_column("label", datasets.Value("int8"))

    checked = Client().clean(data, spec=QUICK)

    assert checked[6]["image"].getpixel((0, 0)) == data[6]["image"].getpixel((0, 0))
    assert checked.features["suggested_label"] == datasets.Value("int8")
    assert checked.to_dict()["suggested_label"] == [*labels[:6], 3, *labels[7:]]


def test_upload_takes_one_split():
    assert sorted(Client().upload(texts(10), label_column="mood").summary["classes"]) == ["a", "z"]
    with pytest.raises(DataError, match="each split"):
        Client().upload(datasets.DatasetDict(train=texts(10)))
    with pytest.raises(DataError, match="not a IterableDataset"):
        Client().clean(texts(10).to_iterable_dataset())
