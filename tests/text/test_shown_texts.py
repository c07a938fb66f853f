"""Texts as a reviewer sees them, of which a model reads only the start."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bros_core import read_dataset
from bros_core._data import load_dataset, read_training_rows, save_dataset, show_examples
from bros_core._data.base import limits

FORMATS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "parquet": pd.DataFrame.to_parquet,
    "arrow": pd.DataFrame.to_feather,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}


def text(number, length):
    return (f"row {number} says " + "größer 语言 " * length)[: length - 1] + "."


def read(tmp_path, suffix="csv", **columns):
    labels = ["ab"[number % 2] for number in range(len(columns["text"]))]
    FORMATS[suffix](pd.DataFrame({"label": labels} | columns), path := tmp_path / f"t.{suffix}")
    return read_dataset(path)


def shown(data, tmp_path, column="text"):
    save_dataset(data, stored := tmp_path / "stored")
    rows = read_training_rows(lambda name: (stored / name).open("rb"), data.train.indexes[::-1])
    return [example.values[column] for example in show_examples(rows)][::-1]


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_text_is_shown_whole_up_to_the_limit(tmp_path, suffix):
    texts = [text(*each) for each in enumerate([30, 2049, 40, 32_000, 1500, 32_001, 9000, 20])]
    data = read(tmp_path, suffix, text=texts)
    assert shown(data, tmp_path) == [*texts[:5], f"{texts[5][:32_000]} […]", *texts[6:]]
    assert data.train.x[3].tobytes() == texts[3].encode()[:2048]
    loaded = load_dataset(tmp_path / "stored").train
    assert loaded.whole_texts(np.array([6, 0])) == [texts[6].encode(), b""]


def test_a_row_without_a_label_shifts_no_text(tmp_path):
    texts = [text(number, 3000) for number in range(5)]
    data = read(tmp_path, text=texts, label=["a", "", "b", "a", "b"])
    assert shown(data, tmp_path) == [texts[0], *texts[2:]]


def test_a_column_cut_for_the_sake_of_another_is_reported_and_shown_whole(tmp_path):
    texts, titles = ["word " * 300 + "end", "a few words"], ["the first one", "the second one"]
    data = read(tmp_path, text=texts, title=titles, size=[1.5, 2.5])
    assert any("cut 1 text" in note for note in data.notes)
    assert (shown(data, tmp_path), shown(data, tmp_path, "title")) == (texts, titles)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_long_cells_past_their_allowance_are_marked(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(limits, "MAX_LONG_CELLS", 20_000)
    data = read(
        tmp_path, suffix, text=[long := text(0, 9000)] * 4 + [text(n, 30) for n in range(8)]
    )
    assert shown(data, tmp_path)[3] == f"{long[:2049]} […]"


def test_a_text_that_an_earlier_release_cut_is_marked(tmp_path):
    data = read(tmp_path, text=["word " * 900 + "end", "a few words"])
    earlier = replace(data, train=replace(data.train, texts=None, spans=None))
    assert shown(earlier, tmp_path) == [("word " * 900)[:2048] + " […]", "a few words"]
