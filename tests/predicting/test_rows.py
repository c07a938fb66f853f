"""New rows in other forms than the training data's get the same predictions, or a clear word."""

import json
import shutil

import pandas
import pytest
from safetensors import safe_open
from safetensors.numpy import load_file, save_file

from bros_core import DataError, predict
from tests.support import files
from tests.support.shops import GERMAN, loss, remarks, shops, train, write_pictures, write_tables

NEW = shops(40, 2)
BARE = NEW.drop(columns="kind")
KIND = {"label_column": "kind"}
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", encoding="utf-16", index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "jsonl": lambda f, path: f.to_json(path, orient="records", lines=True, date_format="iso"),
    "csv.gz": lambda frame, path: frame.to_csv(path, **GERMAN),
}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    metrics = train(folder, write_tables(folder), KIND, steps=30)
    return folder / "model", predict(folder / "model", folder / "test.csv").table, metrics


def written(model, folder, text, **options):
    (folder / "new.csv").write_text(text)
    return predict(model, folder / "new.csv", **options)


def same(found, expected, rows=slice(None)):
    return found.table["probability"] == pytest.approx(expected["probability"][rows], rel=1e-5)


@pytest.mark.parametrize("suffix", WRITERS)
def test_any_format_in_any_order_with_or_without_labels(job, tmp_path, suffix):
    model, expected, _ = job
    path = tmp_path / f"new.{suffix}"
    WRITERS[suffix](BARE.iloc[:, ::-1].rename(columns=str.upper).assign(owner="x"), path)
    found = predict(model, path)
    assert same(found, expected) and found.table["id"] == expected["id"]
    assert list(found.table) == ["index", "id", "predicted_label", "probability"]
    assert found.accuracy is None and ["'owner'" in text for text in found.warnings] == [True]
    for row in (0, 1, 2):
        WRITERS[suffix](NEW[row : row + 1].assign(kind="bakery"), path)
        assert same(found := predict(model, path), expected, slice(row, row + 1))
        assert found.labelled_rows == 1


def test_a_frame_keeps_all_its_rows_and_only_some_need_a_label(job):
    frame = NEW.drop(columns="shop").assign(kind=NEW["kind"].str.upper().where(NEW.index > 9))
    frame.loc[39] = None
    found, expected = predict(job[0], frame), job[1]
    right = [a == b for a, b in zip(expected["label"], expected["predicted_label"], strict=True)]
    assert (found.labelled_rows, found.accuracy) == (29, sum(right[10:39]) / 29)
    assert found.table["label"] == [None] * 10 + expected["label"][10:39] + [None]


def test_what_one_row_leaves_open_is_read_as_in_training(job, tmp_path):
    header = "area;staff;town;opened\n"
    plain = written(job[0], tmp_path, f"{header}6.25;2;Ulm;2021-03-02").table
    found = written(job[0], tmp_path, f"{header}6,250;2;ULM;02/03/2021")
    assert same(found, plain) and not found.warnings
    assert not same(written(job[0], tmp_path, f"{header}6,250;2;Ulm;2021-02-03"), plain)
    assert not same(
        written(job[0], tmp_path, f"{header}6,250;2;Ulm;2021-03-02", decimal="point"), plain
    )


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("6;2;Bonn;2021-03-02;bakery", "'Bonn' is not a category"),
        (";2;Ulm;2021-03-02;bakery", "'area' has no value in 1 row"),
        ("6%;2;Ulm;2021-03-02;bakery", "train's were without a unit"),
        ("6;2;Ulm;soon;bakery", "'soon' is no date"),
        ("6;2;Ulm;03/25/2021;bakery", "month first, unlike train's"),
        ("6;2;Ulm;2021-03-02;7", "none of the model's classes"),
        ("6;2;Ulm;2021-03-02;7\n6;2;Ulm;2021-03-02;bakery", "counts 1 row with such a label"),
    ],
)
def test_what_training_did_not_see_is_warned_of(job, tmp_path, row, warning):
    [said] = written(job[0], tmp_path, f"area;staff;town;opened;kind\n{row}").warnings
    assert warning in said


def test_unseen_categories_are_counted(job):
    assert "in 40 rows" in predict(job[0], NEW.assign(town="Bonn")).warnings[1]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("staff,opened\n1,2021-01-01", {}, "no column 'area', 'town'"),
        ("area,staff,opened\n1,1,2021-01-01", {}, "no column 'town'"),
        ("area\n1", {}, "no column 'staff', 'town', 'opened'"),
        ("area,staff,town,opened\n", {}, "no rows"),
        ("area,staff,town,opened\nbig,1,Ulm,", {}, "line 2, column 'area': 'big' is not a number"),
        ("area,staff,town,opened\n1,1,Ulm,", {"label_column": "sort"}, "label_column is 'sort'"),
        ("1,1,Ulm", {"header": False}, "3 columns and no header"),
    ],
)
def test_what_cannot_be_read_is_named(job, tmp_path, text, options, cause):
    with pytest.raises(DataError, match=f"^new.csv: .*{cause}"):
        written(job[0], tmp_path, text, **options)


def test_a_workbook_with_old_and_new_rows_needs_its_sheet_named(job, tmp_path):
    with pandas.ExcelWriter(path := tmp_path / "both.xlsx") as book:
        shops(5, 0).to_excel(book, sheet_name="old", index=False)
        BARE.to_excel(book, sheet_name="new", index=False)
    with pytest.raises(DataError, match=r"all have 'area'\. Set sheet"):
        predict(job[0], path)
    assert same(predict(job[0], path, sheet="new"), job[1])


@pytest.mark.parametrize("fault", ["fill", "categories", "order"])
def test_wrong_preprocessing_would_not_give_the_jobs_loss(job, tmp_path, fault):
    model, _, metrics = job
    with safe_open(model / "model.safetensors", "numpy") as file:
        metadata = file.metadata()
    columns = (record := json.loads(metadata["record"]))["form"]["columns"]
    if fault == "fill":
        columns[3]["fill"] += 1
    elif fault == "categories":
        columns[4]["categories"][:2] = columns[4]["categories"][1::-1]
    else:
        columns[1], columns[3] = columns[3], columns[1]
    metadata["record"] = json.dumps(record)
    save_file(load_file(model / "model.safetensors"), tmp_path / "model.safetensors", metadata)
    wrong, right = (loss(predict(each, NEW, probabilities=True)) for each in (tmp_path, model))
    assert right == pytest.approx(metrics["test_loss"], rel=2e-5)
    assert wrong != pytest.approx(right, rel=1e-3)


def test_texts_alone_and_tables_without_a_header(tmp_path, models):
    frame = pandas.DataFrame({"text": remarks(NEW, 0), "label": NEW["kind"]})
    frame.to_csv(path := tmp_path / "train.csv", index=False)
    train(tmp_path, [path], model={"source": "bert"}, steps=1)
    expected = predict(model := tmp_path / "model", path).table
    for suffix, write in WRITERS.items():
        write(frame[["text"]], new := tmp_path / f"new.{suffix}")
        assert same(predict(model, new), expected), suffix
    assert same(
        written(model, tmp_path, "\n".join(["Export", "Text", " ", *frame["text"]])), expected
    )

    shutil.rmtree(model)
    NEW[["area", "town", "kind"]].to_csv(path, index=False, header=False)
    train(tmp_path, [path], {"header": False})
    expected = predict(model, path).table
    NEW[["area", "town"]].to_csv(path, index=False, header=False)
    assert same(predict(model, path), expected) and expected["label"] == list(NEW["kind"])


def test_images_flat_listed_embedded_or_alone(tmp_path):
    train(tmp_path, paths := write_pictures(tmp_path))
    expected = predict(model := tmp_path / "model", paths[2]).table
    pictures = {f"{n}.png": (paths[2] / name).read_bytes() for n, name in enumerate(expected["id"])}
    listing = "file,label\n" + "".join(f"{n}.png,{expected['label'][n]}\n" for n in range(7))
    cells = [{"bytes": content, "path": name} for name, content in pictures.items()]
    forms = {
        "flat": (files.zipped(pictures), 0),
        "batch": (files.zipped({f"monday/{name}": each for name, each in pictures.items()}), 0),
        "listed": (files.zipped(pictures | {"labels.csv": listing}), 7),
        "embedded": (files.parquet({"image": cells}), 0),
        "labelled": (files.parquet({"image": cells, "label": [*expected["label"][:9], None]}), 9),
    }
    for name, (content, labelled) in forms.items():
        (tmp_path / name).write_bytes(content)
        found = predict(model, tmp_path / name)
        assert same(found, expected) and found.labelled_rows == labelled, name
        assert found.table.get("label", [])[:labelled] == expected["label"][:labelled]
    assert same(predict(model, paths[2] / expected["id"][0]), expected, slice(1))
    with pytest.raises(DataError, match="this is a table, but"):
        written(model, tmp_path, "a,b\n1,2")
