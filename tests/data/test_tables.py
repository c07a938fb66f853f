"""Columns of every kind, in every table format."""

import csv
import datetime
import io

import numpy as np
import pandas
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from bros_core._data import read_dataset, summarize
from bros_core._data.base import limits
from bros_core._data.tables import footers
from bros_core._data.tables.readers import columnar
from bros_core._errors import DataError
from tests.support import files

DAY = datetime.date(2024, 1, 31)
HEADER = ["id", "size", "colour", "ripe", "seen", "label"]
ROWS = [
    ["a", 1200.5, "red", True, DAY, "x"],
    ["b", None, "Red ", False, DAY, "y"],
    ["c", 3, "blue", True, None, None],
    ["d", 0.125, None, False, DAY, "x"],
    ["e", 5, "blue", True, DAY, "y"],
]


def as_csv(rows, encoding="utf-8", **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue().encode(encoding)


def as_parquet(rows):
    return files.parquet({name: list(column) for name, *column in zip(*rows, strict=True)})


def column_of(upload, cells, delimiter=",", **options):
    rows = [["a", "label"], *([cell, "xy"[row % 2]] for row, cell in enumerate(cells))]
    return read_dataset(upload(as_csv(rows, delimiter=delimiter)), **options)


FORMS = {
    "csv": as_csv([HEADER, *ROWS]),
    "zipped csv": files.zipped(
        {"out/t.csv": as_csv([HEADER, *ROWS]), "__MACOSX/._t.csv": b"\0", "README": b"!"}
    ),
    "german": as_csv([HEADER, *ROWS], delimiter=";")
    .replace(b"1200.5", b"1.200,5")
    .replace(b"0.125", b"0,125")
    .replace(b";;", b";#N/A;"),
    "xlsx": files.workbook({"Data": [HEADER, *ROWS]}),
    "xlsx with a title, a margin and a cover": files.workbook(
        {
            "Cover": [["Fruit, by label"]],
            "Data": [["Fruit"], [], *([None, *row] for row in [HEADER, *ROWS]), [], ["By us"]],
        }
    ),
    "parquet": as_parquet([HEADER, *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_features(upload, form):
    data = read_dataset(upload(FORMS[form]))
    assert data.feature_names == (
        *("size", "size=(missing)", "colour=blue", "colour=red", "colour=(missing)"),
        *("ripe=False", "ripe=True", "seen", "seen:month", "seen:weekday", "seen:hour"),
    )
    # A Wednesday in January, 19,753 days after 1970 began.
    assert data.train.x[:, 7:].tolist() == [[19753, 1, 2, 0]] * 4
    assert data.train.x[:, :7].tolist() == [
        [1200.5, 0, 0, 1, 0, 0, 1],
        [5, 1, 0, 1, 0, 1, 0],
        [0.125, 0, 0, 0, 1, 1, 0],
        [5, 0, 1, 0, 0, 0, 1],
    ]
    assert data.train.ids.tolist() == ["a", "b", "d", "e"]
    assert data.train.positions.tolist() == [0, 1, 3, 4]
    summary = summarize(data)
    assert [(column.kind, column.missing) for column in summary.columns] == [
        *[("id", 0), ("number", 1), ("category", 1), ("category", 0), ("date", 0), ("label", 0)]
    ]
    for warning in ("1 row without a label", "no validation set"):
        assert warning in " ".join(summary.warnings)


def test_other_splits_are_read_as_train_is(upload):
    other = "Label\tChecked by\tRIPE\tColour\tSize\nX\tAl\tTRUE\tgreen\t\ny\tAl\tFALSE\tBLUE\t7\n"
    data = read_dataset(upload(FORMS["xlsx"]), upload(other))
    assert data.validation.x.tolist() == [[5, 1, 0, 0, 0, 0, 1], [7, 0, 1, 0, 0, 1, 0]]
    assert (data.classes, data.validation.y.tolist()) == (("x", "y"), [0, 1])
    assert "validation: line 2, column 'Colour': 'green' is not a category in train." in data.notes
    assert "validation: it has no column 'seen', so that is left out of train." in data.notes
    assert any("'Checked by'" in note for note in data.notes)
    with pytest.raises(DataError, match=r"^test: line 3, column 'Size': 'big' is not a number"):
        read_dataset(upload(FORMS["csv"]), test=upload(other.replace("7", "big")))


@pytest.mark.parametrize(
    ("cells", "delimiter", "options", "values"),
    [
        (["1,234", "12.5"], ",", {}, [1234, 12.5]),
        (["1,234", "12,5"], ";", {}, [1.234, 12.5]),
        (["1.234", "12,5"], ";", {}, [1234, 12.5]),
        (["1,234", "1,000,000"], ",", {}, [1234, 1e6]),
        (["1.234", "2.345"], ",", {}, [1.234, 2.345]),
        (["1.234", "2"], ";", {"decimal": "comma"}, [1234, 2]),
        (["1,234", "2"], ";", {"decimal": "comma"}, [1.234, 2]),
        (["1,234", "2"], ",", {"decimal": "point"}, [1234, 2]),
        (["1\xa0234,5", "1'000", "7-", "１２"], ";", {}, [1234.5, 1000, -7, 12]),
        (["12,34,567.5", "-$5", "$-6", "1E3"], ",", {}, [1234567.5, -5, -6, 1000]),
    ],
)
def test_numbers_as_people_write_them(upload, cells, delimiter, options, values):
    data = column_of(upload, cells, delimiter, **options)
    assert data.train.x[:, 0].tolist() == pytest.approx(values, rel=1e-7)


def test_another_column_shows_what_a_mark_means(upload):
    data = read_dataset(upload("a;b;label\n1.234;0,5;x\n950;2;y\n"))
    assert data.train.x.tolist() == [[1234, 0.5], [950, 2]]


def test_numbers_stored_as_text_are_told_from_real_ones(upload):
    rows = [
        ["real", "text", "price", "label"],
        [1.234, "1.234", "0,5", "x"],
        [2.0, "950", "2", "y"],
    ]
    for content in (files.workbook({"S": rows}), as_parquet(rows)):
        np.testing.assert_allclose(read_dataset(upload(content)).train.x[0], [1.234, 1234, 0.5])


def test_serial_dates_get_a_warning(upload):
    assert "may be dates" in column_of(upload, range(45_300, 45_312)).notes[0]


def test_codes_are_categories_but_a_typo_is_refused(upload):
    doors = column_of(upload, ["2", "4", "4.0", "5more"] * 5)
    assert doors.feature_names == ("a=2", "a=4", "a=5more")
    with pytest.raises(DataError, match="line 62, column 'a': '3x' is not a number"):
        column_of(upload, [*"123" * 20, "3x"])
    with pytest.raises(DataError, match="line 32, column 'a': 'not done' is not a number"):
        column_of(upload, [*range(30), *["not done"] * 40])
    forced = column_of(upload, [*"123" * 20, "3x"], categorical_columns=["A"])
    assert forced.train.x.sum(0).tolist() == [20, 20, 20, 1]


def test_rare_categories_are_pooled(upload, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CATEGORIES", 2)
    data = column_of(upload, "ppqqqrs")
    assert data.feature_names == ("a=p", "a=q", "a=(other)")
    assert data.train.x.sum(0).tolist() == [2, 3, 2]


def test_a_counter_or_unique_names_are_the_ids_and_prose_is_text(upload):
    rows = [[row, f"n{row}", f"line one\nof {row}", row % 2] for row in range(12)]
    path = upload(as_csv([["Case_ID", "name", "remark", "label"], *rows]))
    data = read_dataset(path)
    assert [column.kind for column in data.columns] == ["id", "ignored", "text", "label"]
    assert "'Case_ID' numbers the rows" in data.notes[0]
    data = read_dataset(path, number_columns=["case_id"])
    assert [column.kind for column in data.columns] == ["number", "id", "text", "label"]
    assert data.train.ids.tolist() == [row[1] for row in rows]
    with pytest.raises(DataError, match="no feature columns"):
        read_dataset(path, ignore_columns=["name", "remark"])
    with pytest.raises(DataError, match="ignore_columns has 'nmae'"):
        read_dataset(path, ignore_columns=["nmae"])


def test_total_can_be_a_class(upload):
    data = read_dataset(upload("a,label\n1,total\n2,partial\n3,total\n"))
    assert data.train.y.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("labels", "encoding"),
    [
        (("Größe", "crème brûlée"), "cp1252"),
        (("Müller", "Größe"), "mac_roman"),
        (("Łódź", "żółć"), "cp1250"),
        (("кошка", "собака"), "cp1251"),
        (("ねこ", "東京の犬"), "cp932"),
        (("北京的猫", "上海的狗"), "gbk"),
        (("고양이", "강아지"), "cp949"),
    ],
)
def test_a_code_page_is_guessed_and_said(upload, labels, encoding):
    data = read_dataset(upload(as_csv([["a", "label"], *enumerate(labels)], encoding)))
    assert set(data.classes) == set(labels)
    assert "set encoding" in data.notes[0]


def test_a_code_page_can_be_named(upload):
    text = "a,label\n1,čaj\n2,káva\n"
    data = read_dataset(upload(text.encode("cp1250")), upload(text), encoding="cp1250")
    assert (data.classes, data.notes) == (("káva", "čaj"), ())
    for name in ("zlib", "rot13", "no such", "a\0"):
        with pytest.raises(DataError, match=r"^encoding: this is not a code page"):
            read_dataset(upload(text), encoding=name)


def test_a_workbook_with_two_tables_asks_which(upload):
    path = upload(files.workbook({"Old": [HEADER, *ROWS[:2]], "New": [HEADER, *ROWS]}))
    with pytest.raises(DataError, match="'Old', 'New' all have the label column"):
        read_dataset(path)
    assert len(read_dataset(path, sheet="new").train.y) == 4
    with pytest.raises(DataError, match="no sheet is named 'Newer'"):
        read_dataset(path, sheet="Newer")
    with pytest.raises(DataError, match=r"row 3, column 'a': 'oops' is not"):
        read_dataset(upload(files.workbook({"S": [["a", "label"], [1, "x"], ["oops", "y"]]})))


def test_parquet_from_pandas(upload):
    frame = pandas.DataFrame({"a": np.float32([0.1, 2]), "label": pandas.Categorical(["y", "x"])})
    data = read_dataset(upload(frame.set_axis(["r7", "r3"]).to_parquet()))
    assert (data.train.ids.tolist(), data.train.y.tolist()) == (["r7", "r3"], [1, 0])
    np.testing.assert_array_equal(data.train.x, frame[["a"]], strict=True)
    nested = upload(frame.assign(tags=[[1], [2, 3]]).to_parquet())
    with pytest.raises(DataError, match=r"column 'tags': .* ignore_columns"):
        read_dataset(nested)
    assert read_dataset(nested, ignore_columns=["tags"]).feature_names == ("a",)


@settings(derandomize=True, deadline=None, database=None, max_examples=60, phases=[Phase.generate])
@given(
    rows=st.lists(
        st.tuples(
            st.none() | st.integers(-(10**7), 10**7).map(lambda n: n / 8),
            st.sampled_from([None, "red", "dark, blue", 'é"', "a\nb"]),
            st.sampled_from("xyz"),
        ),
        max_size=40,
    ),
    order=st.permutations(range(3)),
    form=st.sampled_from(["csv", "semicolons", "xlsx", "parquet"]),
)
def test_a_table_is_encoded_as_pandas_would(upload, rows, order, form):
    rows = [(0.5, "red", "z"), (None, None, "y"), *rows, (0.5, "red", "x")]
    table = [[row[column] for column in order] for row in [("n", "c", "label"), *rows]]
    commas = [[str(v).replace(".", ",") if isinstance(v, float) else v for v in r] for r in table]
    content = {
        "csv": lambda: as_csv(table),
        "semicolons": lambda: as_csv(commas, "utf-16", delimiter=";"),
        "xlsx": lambda: files.workbook({"S": table}),
        "parquet": lambda: as_parquet(table),
    }[form]()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(columnar, "_BATCH_CELLS", 1)
        patch.setattr(footers, "_BLOCK_CELLS", 1)
        data = read_dataset(upload(content))
    frame = pandas.DataFrame(rows, columns=["n", "c", "label"])
    names = frame["c"].str.replace("\n", " ").fillna("(missing)")
    expected = pandas.get_dummies(names, prefix="c", prefix_sep="=").assign(
        **{"n": frame["n"].fillna(frame["n"].median()), "n=(missing)": frame["n"].isna()}
    )
    assert sorted(data.feature_names) == sorted(expected)
    np.testing.assert_array_equal(data.train.x, expected[list(data.feature_names)].astype(float))
    assert [data.classes[code] for code in data.train.y] == frame["label"].tolist()
