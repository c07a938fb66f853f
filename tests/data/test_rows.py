"""Rows of text, in each of the forms that trainers take."""

import json

import pyarrow
import pyarrow.parquet
import pytest

from bros_core import DataError, read_dataset
from bros_core._data import read_sample, summarize, text_of
from testing.pretrained import write_rows

USER, ANSWER = {"role": "user", "content": "Q"}, {"role": "assistant", "content": "A"}
FORMS = {
    "text": ({"text": "A"}, ""),
    "prompt": ({"prompt": "Q", "completion": "A"}, "Q"),
    "alpaca": ({"instruction": "Q", "input": "more", "output": "A"}, "Q\n\nmore"),
    "messages": ({"messages": [USER, ANSWER, USER]}, "Q"),
    "conversational prompt": ({"prompt": [USER], "completion": [ANSWER]}, "Q"),
    "sharegpt": (
        {"conversations": [{"from": "human", "value": "Q"}, {"from": "gpt", "value": "A"}]},
        "Q",
    ),
}
WRITERS = {
    "lines": write_rows,
    "array": lambda path, rows: path.write_text(json.dumps(rows, indent=2)),
    "parquet": lambda path, rows: pyarrow.parquet.write_table(
        pyarrow.Table.from_pylist(rows), path
    ),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_and_keeps_every_field(form, writer, tmp_path):
    record, prompt = FORMS[form]
    rows = [record | {"origin": {"page": page, "by": "Zoë"}} for page in range(3)]
    WRITERS[writer](path := tmp_path / "pool", rows)
    data = read_dataset(path)
    assert [json.loads(data.train[row]) for row in range(len(data.train))] == rows
    sample = read_sample(json.loads(data.train[0]))
    assert (sample.prompt, sample.answer) == (prompt, "A")


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"prompt": "Q"}, "it has 'prompt'. A row needs"),
        ({"messages": "Q"}, "must be a list of objects"),
        ({"messages": [{"content": "Q"}]}, "no `role`"),
        ({"text": ["A"]}, "Make it a string"),
        ({"text": "\ud800"}, "lone surrogate"),
    ],
)
def test_a_bad_row_is_named(record, cause, tmp_path):
    with pytest.raises(DataError, match=f"train: line 2: .*{cause}"):
        read_dataset(write_rows(tmp_path / "pool", [{"text": "A"}, record]))


def test_a_label_makes_labelled_texts_unless_rows_are_asked_for(tmp_path):
    rows = [{"text": "thé", "label": "tea"}, {"text": "espresso", "label": "coffee"}]
    data = read_dataset(path := write_rows(tmp_path / "rows", rows))
    assert list(map(text_of, data.train.x)) == ["thé", "espresso"]
    assert [data.classes[y] for y in data.train.y] == ["tea", "coffee"]
    assert summarize(read_dataset(path, rows=True)).kind == "rows"


def test_a_mixture_reads_the_same_forms_and_a_target_needs_no_domain(tmp_path):
    rows = [FORMS[form][0] | {"domain": form} for form in ("prompt", "sharegpt")]
    target = write_rows(tmp_path / "target", [{"text": "T"}])
    data = read_dataset(write_rows(tmp_path / "rows", rows), target)
    assert [tokens.tobytes() for tokens in data.train.values()] == [b"Q\nA", b"Q\nA"]
    assert data.validation["target"].tobytes() == b"T"
