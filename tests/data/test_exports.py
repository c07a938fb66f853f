"""The layouts that other tools write."""

import io
import json

import numpy as np
import pandas
import pyarrow
import pyarrow.parquet
import pytest

from bros_core._data import load_dataset, read_dataset, save_dataset, summarize, text_of
from bros_core._errors import DataError
from tests.support.files import image, parquet, zipped

TABLE = pandas.DataFrame({"a": [0.5, 1.5, 2.5, 3.5], "b": [7, 3, 7, 1], "label": list("xyxy")})
RECORDS = TABLE.to_dict("records")
HALVES = TABLE[:2], TABLE[2:]


def csv(table, **options):
    return table.to_csv(index=False, **options).encode()


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records).encode()


def arrow_parquet(columns, features=None, **options):
    table = pyarrow.table(columns)
    described = json.dumps({"info": {"features": features}})
    table = table.replace_schema_metadata({"huggingface": described} if features else None)
    pyarrow.parquet.write_table(table, file := io.BytesIO(), **options)
    return file.getvalue()


def feather():
    TABLE.to_feather(file := io.BytesIO())
    return file.getvalue()


CLASS_LABEL = {"label": {"_type": "ClassLabel", "names": ["x", "y"]}}
TABLES = {
    "JSON Lines": lines(RECORDS),
    "JSON array": json.dumps(RECORDS),
    **{o: TABLE.to_json(orient=o) for o in ("columns", "split")},
    "ARFF": "% A remark\n@RELATION t\n@attribute a numeric\n@attribute 'b' real\n"
    "@attribute class {x,y}\n\n@data\n" + csv(TABLE, header=False).decode(),
    "Feather": feather(),
    "delta": arrow_parquet(
        TABLE.to_dict("list"),
        use_dictionary=False,
        column_encoding={"label": "DELTA_BYTE_ARRAY", "b": "DELTA_BINARY_PACKED"},
    ),
    "ClassLabel": arrow_parquet(TABLE.to_dict("list") | {"label": [0, 1, 0, 1]}, CLASS_LABEL),
    "labels": csv(TABLE.rename(columns={"label": "labels"})),
    "Spark": zipped(
        {
            f"out/part-{n}.parquet": half.to_parquet(index=False)
            for n, half in zip((9, 10), HALVES, strict=True)
        }
        | {"out/_SUCCESS": b"", "out/.part-9.parquet.crc": b"\0"}
    ),
    "shards in another column order": zipped(
        {"t-0.csv": csv(HALVES[0]), "t-1.csv": csv(HALVES[1][["label", "b", "a"]])}
    ),
    "a stray quote": csv(TABLE.assign(**{"note": ['"open', "", "", ""]}), sep="\t", quoting=3),
}


def described(data, split="train"):
    own = data.splits[split]
    return own.x[:, :2].tolist(), [data.classes[code] for code in own.y]


@pytest.mark.parametrize("form", TABLES)
def test_every_export_gives_the_same_table(upload, form):
    expected = TABLE[["a", "b"]].to_numpy().tolist(), list("xyxy")
    assert described(read_dataset(upload(TABLES[form]))) == expected


@pytest.mark.parametrize("name", ["validation", "dev", "val_set", "Valid"])
def test_shards_are_sorted_into_splits(upload, name):
    members = {
        "README.md": b"# A set",
        **{
            f"data/train-0000{n}-of-00002.parquet": h.to_parquet(index=False)
            for n, h in enumerate(HALVES)
        },
        f"data/{name}-00000-of-00001.parquet": HALVES[1].to_parquet(index=False),
        "data/test-00000-of-00001.parquet": TABLE.assign(label=None).to_parquet(index=False),
    }
    data = read_dataset(upload(zipped(members)))
    assert summarize(data).rows == {"train": 4, "validation": 2}
    assert "test: left out, since it has no labels." in data.notes


def test_a_fault_in_a_shard_is_placed(upload):
    members = {"t-0.csv": csv(TABLE), "t-1.csv": b"a,b,label\n1,2,x\n1e99,2,y\n"}
    with pytest.raises(DataError, match=r"t-1\.csv, line 3, column 'a'"):
        read_dataset(upload(zipped(members)))


def test_json_in_a_markdown_fence_is_told_so(upload):
    with pytest.raises(DataError, match="line 1, '```json', is a remark"):
        read_dataset(upload(f"```json\n{json.dumps(RECORDS, indent=1)}\n```\n"))


def test_a_file_with_no_header_loses_no_row(upload):
    path = upload(csv(TABLE, header=False))
    assert described(read_dataset(path, header=False))[1] == list("xyxy")
    assert read_dataset(path, header=False, label_column="2").classes == ("1", "3", "7")
    for options in ({}, {"label_column": "x"}):
        with pytest.raises(DataError, match="set header to false"):
            read_dataset(path, **options)


@pytest.mark.parametrize("delimiter", "\t;|")
@pytest.mark.parametrize("footer", ["Made by a script", "Made by a script, in May, by night"])
def test_a_note_below_a_file_with_no_header_does_not_hide_its_delimiter(upload, delimiter, footer):
    rows = ["1,5 2,5 oak", "3,5 4,5 ash", "5,5 6,5 oak"]
    text = "".join(row.replace(" ", delimiter) + "\n" for row in rows)
    data = read_dataset(upload(f"{text}{footer}\n"), header=False)
    assert data.classes == ("ash", "oak")
    assert data.train.x.tolist() == [[1.5, 2.5], [3.5, 4.5], [5.5, 6.5]]
    assert any("line 4" in note for note in data.notes)


@pytest.mark.parametrize("worded", [1, 2])
def test_a_semicolon_in_the_first_cells_of_a_file_with_no_header_is_text(upload, worded):
    colours = ["red; dark"] * worded + ["blue"] * (4 - worded)
    table = pandas.DataFrame({"colour": colours, "size": [1, 2, 3, 4], "label": list("xyxy")})
    assert read_dataset(upload(csv(table, header=False)), header=False).classes == ("x", "y")


@pytest.mark.parametrize("gap", ["NA", "N/A", "null", "?", "unlabeled", "#N/A", "<NA>"])
def test_a_missing_label_is_no_class(upload, gap):
    data = read_dataset(upload(f"a,label\n1,oak\n2,{gap}\n3,ash\n"))
    assert (data.classes, data.train.positions.tolist()) == (("ash", "oak"), [0, 2])


@pytest.mark.parametrize(
    "labels", [("EU", "NA", "US"), ("None", "mild", "severe"), ("+", "-", "0")]
)
def test_a_class_that_looks_like_a_gap_is_kept(upload, labels):
    data = read_dataset(upload(csv(pandas.DataFrame({"a": [1, 2, 3], "label": labels}))))
    assert set(data.classes) == set(labels)


def test_hugging_faces_minus_one_is_no_class(upload):
    data = read_dataset(upload(arrow_parquet({"a": [1, 2, 3], "label": [1, -1, 0]}, CLASS_LABEL)))
    assert (described(data)[1], data.train.positions.tolist()) == (["y", "x"], [0, 2])


def test_none_is_a_category_apart_from_a_gap(upload):
    data = read_dataset(upload("pain,label\n" + "None,x\nmild,y\n,x\nsevere,y\n" * 3))
    assert set(data.feature_names) == {f"pain={v}" for v in ("None", "mild", "severe", "(missing)")}


def test_labels_that_are_no_classes_are_refused_or_named(upload):
    prices = pandas.DataFrame({"a": range(40), "label": np.linspace(1, 9, 40)})
    with pytest.raises(DataError, match="measurements or ids"):
        read_dataset(upload(csv(prices)))
    several = read_dataset(upload(csv(TABLE.assign(label=["x", "y", "x;y", "y;x"]))))
    assert any("several labels" in text for text in summarize(several).warnings)
    with pytest.raises(DataError, match="are none of train's"):
        read_dataset(upload(csv(TABLE)), upload(csv(TABLE.assign(label=list("pqpq")))))


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("rowid", range(1, 31), "id"),
        ("n", range(500, 470, -1), "id"),
        ("tweet_id", [n**3 + 10**9 for n in range(30)], "id"),
        ("price", [n**2 for n in range(30)], "number"),
        ("age", [n % 20 for n in range(30)], "number"),
    ],
)
def test_a_row_counter_is_no_feature(upload, name, values, kind):
    table = pandas.DataFrame({name: values, "a": np.arange(30) % 4, "label": ["x", "y"] * 15})
    assert read_dataset(upload(csv(table))).columns[0].kind == kind


def test_own_embeddings_are_features_however_they_were_saved(upload):
    vectors = np.arange(12).reshape(4, 3) / 8
    columns = {"embedding": vectors.tolist(), "label": list("xyxy")}
    table = pandas.DataFrame(columns)
    printed = table.assign(embedding=list(map(str, vectors)))
    for content in (parquet(columns), csv(table), csv(printed), lines(table.to_dict("records"))):
        assert read_dataset(upload(content)).train.x.tolist() == vectors.tolist()


@pytest.mark.parametrize(
    "days",
    [
        ("2024-02-13", "2024-03-01T06:00"),
        ("13.02.2024", "1.3.2024 06:00"),
        ("2/13/2024", "3/1/2024 6:00 AM"),
    ],
)
def test_dates_are_days_months_weekdays_and_hours(upload, days):
    data = read_dataset(upload(f"seen,label\n{days[0]},x\n{days[1]},y\n"))
    assert data.train.x.tolist() == [[19766, 2, 1, 0], [19783.25, 3, 4, 6]]


def test_a_tables_texts_are_stored_beside_its_numbers(upload, tmp_path):
    texts = [f"Die Größe von Nummer {n}, „sagt“ er\nund geht" for n in range(12)]
    table = pandas.DataFrame({"remark": texts, "a": np.arange(12) % 5, "label": ["x", "y"] * 6})
    save_dataset(read_dataset(upload(csv(table))), tmp_path / "stored")
    train = load_dataset(tmp_path / "stored").train
    assert (list(map(text_of, train.content)), train.x[:, 0].tolist()) == (
        texts,
        table["a"].tolist(),
    )


PICTURES = {f"{n}.png": image(10 * n) for n in (1, 2, 3)}
NAMED = list(zip(PICTURES, "xyx", strict=True))


def within(folder):
    return {f"{folder}/{name}": content for name, content in PICTURES.items()}


def listing(header, row):
    return "\n".join(
        [header, *(row.format(name, name[0], label) for name, label in NAMED)]
    ).encode()


IMAGES = {
    "labels.csv": zipped(within("images") | {"labels.csv": listing("file,label", "{0},{2}")}),
    "Kaggle": zipped(
        within("train") | {"test/9.png": image(0), "train.csv": listing("id,species", "{1},{2}")}
    ),
    "Windows paths": zipped(within("img") | {"l.tsv": listing("class\tpath", "{2}\tC:\\img\\{0}")}),
    "metadata.jsonl": zipped(
        within("train")
        | {"train/metadata.jsonl": lines({"file_name": n, "label": label} for n, label in NAMED)}
    ),
    "an unlabelled test folder": zipped(
        {f"seg_train/{label}/{name}": PICTURES[name] for name, label in NAMED} | within("seg_test")
    ),
    "Parquet": arrow_parquet(
        {"image": [{"bytes": b, "path": n} for n, b in PICTURES.items()], "label": [0, 1, 0]},
        CLASS_LABEL,
    ),
}


@pytest.mark.parametrize("layout", IMAGES)
def test_every_layout_gives_the_same_images(upload, layout):
    data = read_dataset(upload(IMAGES[layout]))
    found = zip(
        data.train.x[:, 0, 0].tolist(), [data.classes[y] for y in data.train.y], strict=True
    )
    assert (dict(found), list(data.splits)) == ({10: "x", 20: "y", 30: "x"}, ["train"])


def test_splits_are_never_taken_for_classes(upload):
    with pytest.raises(DataError, match="are splits, and their images have no labels"):
        read_dataset(upload(zipped(within("train") | within("test"))))


def test_a_large_photograph_is_kept_at_an_encoders_size_too(upload):
    photos = {f"{label}/1.jpg": image(90, "JPEG", (640, 320)) for label in "xy"}
    train = read_dataset(upload(zipped(photos))).train
    assert (train.x.shape[1:], train.content.shape[1:]) == ((32, 64), (224, 224))
