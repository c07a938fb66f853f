"""Annotation tools' exports, R's tables, and outputs in the format of their name."""

import json

import pandas
import pytest

from bros_client._writing import check_format, write_rows, write_table
from bros_core import BrosError, DataError, read_dataset
from bros_core._data import Edit, ReadOptions, summarize, write_corrected

TOPICS = ["garden", "harbour"] * 4


def annotation(cancelled=False, **answers):
    results = [{"from_name": name, "value": {"choices": [own]}} for name, own in answers.items()]
    return {"was_cancelled": cancelled, "result": results}


def task(number, *annotations):
    return {"id": number, "data": {"size": number / 7}, "annotations": annotations}


def record(number, *values):
    responses = {"topic": [{"value": value, "user_id": "u"} for value in values]}
    return {
        "id": str(number),
        "fields": {"size": number / 7},
        "responses": responses,
        "status": "done",
    }


def saved(path, records):
    path.write_text(json.dumps(records))
    return path


def labels(data):
    return [data.classes[code] for code in data.train.y]


EXPORTS = {
    "Label Studio": [
        *(
            task(n, annotation(True, topic="wrong"), annotation(topic=t))
            for n, t in enumerate(TOPICS)
        ),
        task(9, annotation(True, topic="wrong")),
    ],
    "Argilla": [*(record(n, "wrong", t, t) for n, t in enumerate(TOPICS)), record(9)],
}


@pytest.mark.parametrize("label", [None, "topic", "responses.topic"])
@pytest.mark.parametrize("tool", EXPORTS)
def test_an_export_is_read_and_corrected_by_the_answers_that_count(tool, label, tmp_path):
    data = read_dataset(path := saved(tmp_path / "export", EXPORTS[tool]), label_column=label)
    assert labels(data) == TOPICS and data.feature_names == ("size",)
    assert "left out 1 row without a label" in data.notes[-1]
    assert ("disagree on 8 rows" in data.notes[0]) == (tool == "Argilla")
    edits, options = [Edit(0, "garden", "harbour")], ReadOptions(label_column=label)
    assert not write_corrected(path, tmp_path / "new", edits, options, summarize(data))
    assert labels(read_dataset(tmp_path / "new")) == ["harbour", *TOPICS[1:]]


def test_two_questions_are_told_apart_by_name(tmp_path):
    answers = [[("topic", topic), ("urgency", "ab"[n // 4])] for n, topic in enumerate(TOPICS)]
    tasks = [task(n, annotation(**dict(own[:: (-1) ** n]))) for n, own in enumerate(answers)]
    path = saved(tmp_path / "export", tasks)
    assert labels(read_dataset(path, label_column="topic")) == TOPICS
    assert labels(read_dataset(path, label_column="urgency")) == list("aaaabbbb")
    with pytest.raises(DataError, match=r"'topic', 'urgency'\. Set label_column"):
        read_dataset(path)


def test_a_pool_whose_field_may_be_labels_says_so(tmp_path):
    rows = [{"text": f"Row {n} of words", "category": topic} for n, topic in enumerate(TOPICS)]
    path = saved(tmp_path / "rows", rows)
    assert "If 'category' holds labels, set label_column" in read_dataset(path).notes[0]
    assert labels(read_dataset(path, label_column="category")) == TOPICS


@pytest.mark.parametrize(("delimiter", "quote"), [(" ", '"'), (",", '"'), ("\t", ""), (" ", "")])
def test_rs_header_is_one_cell_short(delimiter, quote, tmp_path):
    rows = [
        ["'size'", "'label'"],
        *([f"'r{n}'", str(n / 8), f"'{t}'"] for n, t in enumerate(TOPICS)),
    ]
    text = "".join(delimiter.join(row).replace("'", quote) + "\n" for row in rows)
    (path := tmp_path / "table").write_text(text)
    data = read_dataset(path)
    assert labels(data) == TOPICS and data.train.x[:, 0].tolist() == [n / 8 for n in range(8)]
    assert data.train.ids[1] == "r1" and "row names" in data.notes[0]
    write_corrected(
        path, tmp_path / "new", [Edit(0, "garden", "harbour")], ReadOptions(), summarize(data)
    )
    assert (tmp_path / "new").read_text() == text.replace("garden", "harbour", 1)


READERS = {
    "xlsx": pandas.read_excel,
    "parquet": pandas.read_parquet,
    "feather": pandas.read_feather,
    "json": pandas.read_json,
    "jsonl.gz": lambda path: pandas.read_json(path, lines=True),
    "tsv": lambda path: pandas.read_csv(path, sep="\t").replace("'=1+1", "=1+1"),
}


@pytest.mark.parametrize("suffix", READERS)
def test_an_output_has_the_format_of_its_name_and_text_stays_text(suffix, tmp_path):
    rows = [{"index": 0, "label": "=1+1", "weight": 0.5}, {"index": 1, "label": "é", "weight": 2}]
    write_table(list(rows[0]), [list(row.values()) for row in rows], tmp_path / f"table.{suffix}")
    (lines := tmp_path / "lines").write_text("".join(json.dumps(row) + "\n" for row in rows))
    write_rows(lines, tmp_path / f"rows.{suffix}")
    for name in ("table", "rows"):
        assert READERS[suffix](tmp_path / f"{name}.{suffix}").to_dict("records") == rows


def test_a_format_that_cannot_be_written_is_refused(tmp_path):
    with pytest.raises(BrosError, match=r"A \.ods file cannot be written"):
        check_format(tmp_path / "table.ods")
