"""A job's findings, joined to a DataFrame that went through the real reader."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bros_client._joining import Labels, label_column_of
from bros_client._packing import as_path
from bros_client._tabular import tabular
from bros_core import DataError, read_dataset

COLUMNS = {
    "small integers": pd.array([10, 2] * 3, "int8"),
    "large integers": pd.array([2**60 + 1, 2**60 + 2, None, 2**60 + 2, 2**60 + 1, 5], "Int64"),
    "floats": [1.0, 2.0, np.nan, 2.0, 1.0, 2.0],
    "booleans": [True, False] * 3,
    "codes": ["007", " b ", None, "b", "007", "b"],
    "strings": pd.array(["é", "=1", None, "=1", "é", "=1"], "string"),
    "mixed": [1, "b", None, "b", 1, "b"],
    "ordered": pd.Categorical([3, 1, None, 1, 3, 1], categories=[3, 9, 1], ordered=True),
    "dates": pd.to_datetime(["2020-01-01", "2021-01-01"] * 3),
}
INDEXES = {
    "repeated": [7, 7, 3, 3, 1, 1],
    "fractions": [0.5, 1.5, np.nan, 2, 3, 4],
    "awkward": ["a", "", "b\nc", "d", "e", "f"],
    "levels": pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]]),
    "times": pd.date_range("2020-01-01", periods=6, tz="UTC"),
}


def judged(frame, path, column="label"):
    """As if a job had found that row 4 belongs with row 1."""
    data = read_dataset(as_path(frame, path / "train"), label_column=str(column), header=True)
    rows = range(len(frame)) if data.train.positions is None else data.train.positions.tolist()
    names = {row: data.classes[y] for row, y in zip(rows, data.train.y, strict=True)}
    return [
        {"index": r, "label": name, "suggested_label": names[1 if r == 4 else r], "suspicion": r}
        for r, name in names.items()
    ]


@pytest.mark.parametrize(
    ("labels", "index"),
    [*((name, "repeated") for name in COLUMNS), *(("floats", name) for name in INDEXES)],
)
def test_rows_index_and_types_are_kept(labels, index, tmp_path):
    notes = ["a\rb", "c,d", 'e"', "f\ng", "h", "i"]
    frame = pd.DataFrame({"x": np.arange(6, dtype="f4"), "note": notes, "label": COLUMNS[labels]})
    frame = frame.set_axis(INDEXES[index])
    before, table = frame.copy(), judged(frame, tmp_path)
    joined = Labels(tabular(frame), "label", table)
    right = frame["label"].array.take([0, 1, 2, 3, 1, 5])

    scores = np.where(frame["label"].isna(), np.nan, np.arange(6))
    expected = frame.assign(suspicion=scores, suggested_label=right)
    assert_frame_equal(joined.annotated().data, expected, check_exact=True)
    changes = [{"index": 4, "new_label": table[1]["label"]}, {"index": 0, "new_label": None}]
    expected = frame.assign(label=right).iloc[1:]
    assert_frame_equal(joined.corrected(changes).data, expected, check_exact=True)
    assert_frame_equal(joined.corrected([]).data, before, check_exact=True)
    assert_frame_equal(frame, before)


def test_a_users_column_is_not_replaced(tmp_path, capsys):
    frame = pd.DataFrame({0: range(6), "suspicion": list("abcabc"), 1: [0, 1] * 3})
    own = tabular(frame)
    checked = Labels(own, label_column_of(own, "1"), judged(frame, tmp_path, 1)).annotated().data
    assert list(checked) == [0, "suspicion", 1, "suspicion_2", "suggested_label"]
    assert_frame_equal(checked[list(frame)], frame)
    assert "the new one is 'suspicion_2'" in capsys.readouterr().err


def test_a_class_that_only_the_trusted_rows_have(tmp_path):
    frame = pd.DataFrame({"x": range(6), "label": pd.Categorical([0, 1] * 3)})
    joined = Labels(tabular(frame), "label", judged(frame, tmp_path))
    mended = joined.corrected([{"index": 0, "new_label": "5"}]).data
    assert mended["label"].tolist() == [5, 1, 0, 1, 0, 1] and mended["label"].dtype == "category"
    with pytest.raises(DataError, match="cannot hold the class 'cat'"):
        joined.corrected([{"index": 0, "new_label": "cat"}])


def test_other_rows_than_the_jobs_are_refused(tmp_path):
    frame = pd.DataFrame({"x": range(6), "label": [0, 1] * 3})
    table = judged(frame, tmp_path)
    for other in (frame.sort_values("label"), frame[:5], frame[::-1]):
        with pytest.raises(DataError, match="in the same order"):
            Labels(tabular(other), "label", table)


def test_a_column_of_arrays_is_sent_whole(tmp_path):
    vectors = np.random.default_rng(0).normal(size=(4, 1200))
    frame = pd.DataFrame({"embedding": list(vectors), "label": [0, 1] * 2})
    np.testing.assert_allclose(read_dataset(as_path(frame, tmp_path / "f")).train.x, vectors, 1e-6)
    assert isinstance(frame["embedding"][0], np.ndarray)
