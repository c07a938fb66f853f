"""A corrected text file is what its author would have saved, had the labels been right."""

import csv
import io
import json
from itertools import cycle

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import arff

from bros_core import DataError
from tests.data.corrected import DROP, corrected, examples, kept, labels_of, relabellings

ENCODINGS = st.sampled_from(
    [
        *[("utf-8", ""), ("cp1252", ""), ("gb18030", ""), ("utf-16-le", ""), ("utf-16-be", "")],
        *[
            (name, "\ufeff")
            for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        ],
    ]
)
ENDS = st.lists(st.sampled_from(["\n", "\r\n", "\r"]), min_size=1, max_size=3)
SPELLINGS = st.sampled_from(
    [
        {"café": "café", 'a,"b";c|d\te': 'a,"b";c|d\te', "two words": "two words"},
        {"1": "1.0", "-2": "-2.0", "1,5": "1,5"},
        {"01": "01", "TRUE": "TRUE", "3": "3,00"},
    ]
)
NOTES = st.sampled_from(["plain", "é, ü; ß", 'say "no"', "two\r\nlines", "x\ry", ""])


def option(encoding):
    return {} if encoding.startswith("utf") else {"encoding": encoding}


@examples(120)
@given(st.data(), SPELLINGS, ENCODINGS, ENDS, st.sampled_from(",;\t|"))
def test_delimited_text(upload, data, spelled, coding, ends, delimiter):
    before, changes, after = data.draw(relabellings(list(spelled)))
    (encoding, mark), quoting = (
        coding,
        data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    header, untidy, closed = (data.draw(st.booleans()) for _ in range(3))
    column = data.draw(st.integers(0, 2)) if header else 2
    notes = [data.draw(NOTES) for _ in before]

    def line(cells, label, end):
        text = io.StringIO()
        cells = [*cells[:column], label, *cells[column:]]
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerow(cells)
        return text.getvalue()[:-2] + end

    def saved(labels):
        top = line(["size", "kind"], "label", ends[0]) * header
        lines = [mark, "# Exported today\n\n" * (header and untidy), top]
        for row, (label, note, end) in enumerate(zip(labels, notes, cycle(ends))):
            end *= closed or untidy or row < len(labels) - 1
            lines += [line([f"{row % 3},5", note], spelled[label], end)] if label else []
            lines += [" \n", line(["7,5", "plain"], "", end), top] * untidy
        return "".join([*lines, "End of report" * (header and untidy)]).encode(encoding)

    options = option(encoding) | {"header": header, "ignore_columns": ["kind" if header else "2"]}
    source, step = upload(saved(before)), 1 + untidy
    assert corrected(source, {}, **options).content == saved(before)
    out = corrected(source, {row * step: name for row, name in changes.items()}, **options)
    assert (out.content, out.warnings) == (saved(after), [])
    assert list(labels_of(out.path, **options).values()) == kept(after)
    if not untidy:
        text = io.StringIO(out.content.decode(encoding).lstrip("\ufeff"), newline="")
        cells = [row[column] for row in csv.reader(text, delimiter=delimiter)][header:]
        assert cells == [spelled[name] for name in kept(after)]


@pytest.mark.parametrize(
    ("old", "changes", "new"),
    [
        ("x, label ,y\n1, a ,2\n3,b,4\n", {0: "b", 1: "a"}, "x, label ,y\n1, b ,2\n3,a,4\n"),
        ('x,label\n1, a\n2,"b,c"\n', {0: "b,c", 1: "a"}, 'x,label\n1,"b,c"\n2,a\n'),
        ('x, label\n1, a\n2, "b,c"\n', {0: "b,c", 1: "a"}, 'x, label\n1, "b,c"\n2, a\n'),
        ("x;label\n1;1,0\n2;2,0\n3;1,0", {0: "3"}, "x;label\n1;3,0\n2;2,0\n3;1,0"),
        ("x;label\n1;a\n2;b\n3;a", {0: 'c;"d"'}, 'x;label\n1;"c;""d"""\n2;b\n3;a'),
        (
            "x,label\n1,1\n2,1.0\n3,1.0\n4,0\n5,0",
            {3: "1"},
            "x,label\n1,1\n2,1.0\n3,1.0\n4,1.0\n5,0",
        ),
        ("label,x\na,1\n\ufeffa,2\nb,3\n", {1: "b"}, "label,x\na,1\n\ufeffb,2\nb,3\n"),
        ("x,label\n1,a\n2,a\n3,b\n", {0: "-1"}, "x,label\n1,-1\n2,a\n3,b\n"),
        (
            'x\tt\tlabel\n1\t"open\ta\n2\tu\tb\n3\tu\ta\n',
            {0: "b"},
            'x\tt\tlabel\n1\t"open\tb\n2\tu\tb\n3\tu\ta\n',
        ),
    ],
)
def test_spelling_and_spacing(upload, old, changes, new):
    assert corrected(upload(old), changes).content == new.encode()


def test_a_code_page_keeps_its_bytes_and_refuses_what_it_lacks(upload):
    # Both codes are ≒, and the last letter ends in the byte of a bar.
    old = b"t|x|label\n\x87\x90\x83\x7c|1|a\n\x81\xe0|2|b\n\x81\xe0|3|a\n"
    out = corrected(upload(old), {0: "猫"}, encoding="cp932")
    assert out.content == old.replace(b"|1|a", "|1|猫".encode("cp932"))
    with pytest.raises(DataError, match="'ü' cannot be written in cp932"):
        corrected(upload(old), {0: "ü"}, encoding="cp932")
    out = corrected(upload("x,label\n1,a\n2,b\n3,a\n"), {0: "ł"}, encoding="cp1250")
    assert out.content == "x,label\n1,ł\n2,b\n3,a\n".encode("cp1250")


@pytest.mark.parametrize("label", ["=1+1", "@SUM(A1)", "-2+3", "+cmd", "＝1"])
def test_no_formula_is_introduced(upload, label):
    with pytest.raises(DataError, match="as a formula"):
        corrected(upload("x,label\n1,a\n2,b\n3,a\n"), {0: label})
    for written in (label, f" {label}", f'"\t{label}"'):
        out = corrected(upload(f"x,label\n1,a\n2,{written}\n3,a\n"), {0: label})
        assert out.content.decode() == f"x,label\n1,{written}\n2,{written}\n3,a\n"
        assert "import the column as text" in out.warnings[0]


@examples(25)
@given(relabellings(["oak", "red fir", "it's"]), ENCODINGS, ENDS)
def test_arff(upload, relabelling, coding, ends):
    before, changes, after = relabelling
    written = {"oak": "oak", "red fir": "'red fir'", "it's": r"'it\'s'"}

    def saved(labels):
        lines = [
            "% é",
            "@relation r",
            "@attribute t string",
            "@attribute class {oak,'red fir','it\\'s'}",
        ]
        lines += ["@attribute x real", "@data"]
        rows = (name and f" 'a, b', {written[name]} ,{n % 3}" for n, name in enumerate(labels))
        text = "".join(
            f"{line}{end}% c\n" if line else "% c\n"
            for line, end in zip([*lines, *rows], cycle(ends))
        )
        return (coding[1] + text).encode(coding[0])

    source, options = upload(saved(before)), option(coding[0])
    assert corrected(source, {}, **options).content == saved(before)
    assert corrected(source, changes, **options).content == saved(after)


def test_arff_declares_a_new_class(upload):
    top = "@relation r\n@attribute x real\n@attribute class {a,b}\n@data\n"
    out = corrected(upload(top + "1,a\n2,b\n3,a\n"), {0: "c"})
    assert arff.loadarff(out.path)[0]["class"].tolist() == [b"c", b"b", b"a"]
    assert "Added 'c'" in out.warnings[0]
    with pytest.raises(DataError, match="numeric"):
        corrected(upload(top.replace("{a,b}", "numeric") + "1,0\n2,1\n3,0\n"), {0: "c"})


def _by(orient):
    return lambda rows: pd.DataFrame(rows.values(), list(rows)).to_dict(orient)


def _task(row):
    choices = row["label"] if isinstance(row["label"], list) else [row["label"]]
    return {"data": {"x": row["x"]}, "annotations": [{"result": [{"value": {"choices": choices}}]}]}


SHAPES = {
    "array": lambda rows: list(rows.values()),
    "wrapped": lambda rows: {"version": 1, "items": list(rows.values())},
    "studio": lambda rows: list(map(_task, rows.values())),
    **{orient: _by(orient) for orient in ("split", "list", "dict", "index")},
}
VALUES = st.sampled_from(
    [
        {"café": "café", 'a"b\\': 'a"b\\', "7": "7"},
        {"1": 1.0, "2.5": 2.5, "-3": -3.0},
        {"True": True, "False": False},
        {"a": ["a"], "a;b": ["a", "b"]},
    ]
)


@examples(80)
@given(st.data(), VALUES, ENCODINGS, st.sampled_from([*SHAPES, "lines", "lines", "nested"]))
def test_json(upload, data, values, coding, shape):
    before, changes, after = data.draw(relabellings(list(values)))
    end, escaped = data.draw(ENDS)[0], data.draw(st.booleans())
    indent = data.draw(st.sampled_from([None, 2]))

    def saved(labels):
        rows = {
            n: {"x": n % 3, "label": values[v], "t": 'é "label": 1'}
            for n, v in enumerate(labels)
            if v
        }
        if shape in SHAPES:
            text = json.dumps(SHAPES[shape](rows), indent=indent, ensure_ascii=escaped)
        else:
            rows = [{"label": 0, "m": row} if shape == "nested" else row for row in rows.values()]
            text = "".join(f" {json.dumps(row, ensure_ascii=escaped)}\n" for row in rows)
        return (coding[1] + text.replace("\n", end)).encode(coding[0])

    options = option(coding[0]) | ({"label_column": "m.label"} if shape == "nested" else {})
    source = upload(saved(before))
    assert corrected(source, {}, **options).content == saved(before)
    out = corrected(source, changes, **options)
    assert out.content == saved(after)
    assert list(labels_of(out.path, **options).values()) == kept(after)


@pytest.mark.parametrize(
    ("old", "other", "name", "new"),
    [
        ("1", "2", "3", "3"),
        ("1.0", "2.0", "3", "3.0"),
        ('"1"', '"2"', "3", '"3"'),
        ("1", "2", "cat", '"cat"'),
        ("1", "2", "1E5", '"1E5"'),
        ("true", '"b"', "False", "false"),
        ('["a"]', '["b"]', "c", '["c"]'),
    ],
)
def test_json_gives_a_new_class_the_type_of_the_others(upload, old, other, name, new):
    def saved(*labels):
        return "".join(f'{{"label":0,"x":1.50,"label":{label}}}\n\n' for label in labels).encode()

    out = corrected(upload(saved(old, "null", other, old, old)), {3: name, 4: DROP})
    assert out.content == saved(old, "null", other, new) + b"\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-be"])
@pytest.mark.parametrize(("row", "header"), [("1,%s\n", False), ('{"x":1,"label":"%s"}\n', None)])
def test_the_byte_order_mark_outlives_the_first_row(upload, encoding, row, header):
    def saved(labels):
        return ("\ufeff" + "".join(row % label for label in labels)).encode(encoding)

    assert corrected(upload(saved("aab")), {0: DROP}, header=header).content == saved("ab")
