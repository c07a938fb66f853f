import csv
import gzip
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bros_core._data import read_dataset, summarize
from bros_core._data.base import limits
from bros_core._errors import DataError

PLAIN = "width,height,label\n1.5,2,café\n-3,4.25,tea\n"
SEMICOLONS = PLAIN.replace(",", ";")

SAME_TABLE = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "quoted decimal commas": 'width,height,label\n"1,5",2,café\n-3,"4,25",tea\n',
    "blank rows": "\n" + PLAIN.replace("\n", "\n,,\n \n"),
    "spaces and case": ' Width , HEIGHT, Label \n 1.5 ,2, "café"\n−3,4.25,tea \n',
    "decomposed accent": PLAIN.replace("é", "e\u0301"),
    "trailing delimiter": PLAIN.replace("\n", ",\n"),
    "title": "Drinks, by size\n\n" + PLAIN,
    "separator hint": "sep=;\n" + SEMICOLONS,
    **{name: PLAIN.encode(name) for name in ("cp1252", "latin-1")},
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "title that names the label": "Label,by size\n" + PLAIN,
    "total": PLAIN + "-1.5,6.25,Total\n",
    "total without a label": PLAIN + "Sum,6.25,\n",
    "footnote": PLAIN + "\nSource: our own\n",
    "code fence": f"```csv\n{PLAIN}```\n",
    "header twice": PLAIN.replace("-3", "Width,Height,Label\n-3"),
    "accountant's": "width,height,label\n$1.50,2,café\n($3.00),425%,tea\n".replace(",2,", ",200%,"),
    "pandas index": ",width,height,label\n0,1.5,2,café\n1,-3,4.25,tea\n",
    "index saved twice": ",Unnamed: 0,width,height,label\n0,0,1.5,2,café\n1,1,-3,4.25,tea\n",
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_forms_of_one_table(upload, form):
    data = read_dataset(str(upload(SAME_TABLE[form])))
    assert data.classes == ("café", "tea")
    assert data.train.x.tolist() == [[1.5, 2], [-3, 4.25]]
    assert data.train.x.dtype == np.float32
    assert data.train.y.tolist() == [0, 1]
    assert data.train.ids is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("a,label\n", "no rows"),
        ("a,kind\n1,x\n", "'a', 'kind'. Set label_column"),
        ("a;kind\n1,5;x\n", "'a', 'kind'. Set label_column"),
        ("a,kind\n1,x\n2,label\n3,y\n", "no column is named 'label'"),
        ("a label\n1 x\n", "Separate the columns"),
        ("id,label\n1,x\n", "no feature columns"),
        ("a,A,label\n1,2,x\n", "columns 1 and 2 are both named"),
        ("a,label\n1,x\n2,x\n", "two classes"),
        ("a,label\n1,x\n\nred,y\n", "line 4, column 'a': 'red' is not a number"),
        ("a,label\n1,x\n1e39,y\n", "line 3, column 'a': the value is 1e\\+39"),
        ("a,label\n1,5,x\n", "line 2 has 3 cells"),
        ("a,,label\n1,5,x\n", "column 2 holds '5' but has no name"),
        (",a,label\n0.5,1,x\n", "does not look like a row number"),
        ("a;label\n1,234;x\n2;y\n", "line 2, column 'a': '1,234' could have"),
        ("a;label\n1.234;x\n2;y\n", "line 2, column 'a': '1.234' could have"),
        ('a,label\n1,"x\n2,y\n3,z\n', "line 2.*Close its quote"),
        ("a,label\n1,x\0\n", "line 2 holds a NUL"),
        (f"a,label\n1,{'x' * 257}\n", "longer than 256"),
        (PLAIN.encode("utf-16")[:-1], "line 3.*not valid UTF-16"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"\x1f\x8b\x08", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        ("a,label\n1,x\n1_0,y\n", "'1_0' is not a number"),
        ("a,label\n1,\n2,\n", "line 2, column 'label': the label is empty"),
        ("a;label\n1,5;x\n2.5;y\n", "'1,5' has a decimal comma, but line 3"),
        ("a,label\n$1,x\n€2,y\n", "line 2.* and line 3.*different units"),
        ("a,label\n5%,x\n0.1,y\n", "line 3.* and line 2.*different units"),
        ("a,b,label\n1,2,x\nPart two\n3,4,y\n", "line 3 has 1 cells"),
        ("a,b,label\n1,2,x\n3,4,y\n5,6", "line 4 has 2 cells"),
        ('label,a,b\nx,1,p\ny,2,"q\nx,3,r\n', "line 3.*Close its quote"),
        ('label,a,b\nx,1,"p\ny,2,q\nx,3,r"\ny,4,s\n', "line 2.*Close its quote"),
        ("id,a,label\nr1,1,x\n,2,y\n", "line 3: the id is empty"),
        (PLAIN.encode() + b"5,6,th\xe9\n", "line 4.*0xE9.*Save it as UTF-8"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_refusals(upload, content, message):
    with pytest.raises(DataError, match=f"^train: .*({message})"):
        read_dataset(upload(content))


def test_splits_share_classes_and_column_order(upload):
    data = read_dataset(
        upload("a,b,label\n1,2,10\n3,4,1.0\n5,6, 1\n7,8,2\n"),
        upload("Label;B;A\n1.0e+01;20;10\n2,0;40;30\n"),
    )
    assert data.classes == ("1", "2", "10")
    assert data.train.y.tolist() == [2, 0, 0, 1]
    assert data.validation.y.tolist() == [2, 1]
    assert data.validation.x.tolist() == [[10, 20], [30, 40]]
    assert summarize(data).warnings == [
        "train has fewer than 5 rows of class '1', '2', '10'.",
        "validation has no rows of class '1'.",
        "validation has fewer than 5 rows of class '2', '10'.",
    ]


def test_other_columns_in_another_split_are_named(upload):
    with pytest.raises(DataError, match=r"^test: .*missing: 'height'; extra: 'depth'"):
        read_dataset(upload(PLAIN), test=upload(PLAIN.replace("height", "depth")))


def test_codes_keep_their_spelling(upload):
    assert read_dataset(upload("a,label\n1,010\n2,007\n")).classes == ("007", "010")
    with pytest.raises(DataError, match=r"'1\.1' and '1\.10' could be one class or two"):
        read_dataset(upload("a,label\n1,1.1\n2,1.10\n"))


def test_ids(upload):
    table = upload("Key,a,kind\n007,1,x\n007,2,y\n")
    data = read_dataset(table, upload("a,kind\n1,x\n2,y\n"), label_column="KIND", id_column="key")
    assert data.train.ids.tolist() == ["007", "007"]
    assert data.feature_names == ("a",)
    assert "train has several rows with the id '007'." in summarize(data).warnings
    with pytest.raises(DataError, match="id_column 'name' must be one of"):
        read_dataset(table, label_column="kind", id_column="name")


@pytest.mark.parametrize("name", ["id", ""])
def test_row_names_are_ids_and_never_features(upload, name):
    data = read_dataset(upload(f"{name},a,label\n17,1,x\n4,2,y\n"))
    assert data.train.ids.tolist() == ["17", "4"]
    assert data.train.x.tolist() == [[1], [2]]


@pytest.mark.slow
def test_a_table_wider_than_the_largest_cell(upload):
    names = [f"feature{column}" for column in range(20_000)]
    rows = [["label", *names], ["x", *"1" * len(names)], ["y", *"2" * len(names)]]
    data = read_dataset(upload("\n".join(map(";".join, rows))))
    assert data.train.x.sum(axis=1).tolist() == [20_000, 40_000]


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CLASSES", "MAX_LINE_LENGTH"])
def test_limits(upload, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(DataError, match=r"(more|longer) than"):
        read_dataset(upload(PLAIN))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"^train: .*absent\.csv"):
        read_dataset(tmp_path / "absent.csv")


@settings(derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(
            st.floats(width=32, allow_nan=False, allow_infinity=False),
            st.text("ab,;\t|\"'é語", min_size=1).map(str.strip).filter(bool),
        ),
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_a_writer_writes_is_read_back(upload, rows, delimiter, mark, newline, encoding):
    rows = [*rows, (0.5, "x"), (1.0, "y")]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline)
    writer.writerow(["value", "label"])
    writer.writerows((repr(value).replace(".", mark), label) for value, label in rows)
    data = read_dataset(upload(text.getvalue().encode(encoding)))
    labels = [data.classes[index] for index in data.train.y]
    assert list(zip(data.train.x[:, 0].tolist(), labels, strict=True)) == rows
