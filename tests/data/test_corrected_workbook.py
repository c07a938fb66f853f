"""A corrected workbook keeps everything but its changed labels."""

import io
import re
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.chart import BarChart, Reference
from openpyxl.styles import Font
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from bros_core import DataError
from tests.data.corrected import DROP, corrected, examples, kept, labels_of, relabellings

SHEET = "xl/worksheets/sheet2.xml"


def book(labels):
    workbook = openpyxl.Workbook()
    workbook.active.append(["About this file"])
    sheet = workbook.create_sheet("Data")
    sheet.append(["x", "label", "note"])
    for row, label in enumerate(labels):
        if label is not None:
            sheet.append([row % 3, label, f"n{row % 2}"])
            cell = sheet.cell(sheet.max_row, 2)
            cell.font = Font(size=10 + row)
            cell.data_type = "s" if isinstance(label, str) else cell.data_type
    return workbook


def parts(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def packed(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def saved(workbook):
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def with_shared_strings(members):
    """As Excel stores text. openpyxl puts it in the cells."""
    texts = {}

    def shared(found):
        return b't="s"><v>%d</v>' % texts.setdefault(found[1], len(texts))

    sheet = re.sub(rb't="inlineStr"><is>(.*?)</is>', shared, members[SHEET])
    assert texts
    items = b"".join(b"<si>%b</si>" % text for text in texts)
    part = f'<Override PartName="/xl/strings.xml" ContentType="{SHARED_STRINGS}"/></Types>'
    return members | {
        SHEET: sheet,
        "xl/strings.xml": b'<sst xmlns="%b">%b</sst>' % (SHEET_MAIN_NS.encode(), items),
        "[Content_Types].xml": members["[Content_Types].xml"].replace(b"</Types>", part.encode()),
    }


def cells(content, **how):
    sheet = openpyxl.load_workbook(io.BytesIO(content), **how)["Data"]
    return [[(cell.value, cell.data_type, cell.font.size) for cell in row] for row in sheet]


VALUES = [
    {"=1+1": "=1+1", "007": "007", "<é & b>": "<é & b>"},
    {"1": 1, "2.5": 2.5, "3": "3"},
    {"True": True, "False": False, "2024-01-02 00:00:00": datetime(2024, 1, 2)},
]
# As other programs write a sheet: with a prefix, or without the cells' places.
DIALECTS = [
    lambda xml: xml,
    lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    lambda xml: re.sub(rb' r="\w+"', b"", xml).replace(b"><", b">\n<"),
]


@examples(16)
@given(st.data(), st.sampled_from(VALUES), st.sampled_from(DIALECTS))
def test_cells_keep_their_types_and_styles(upload, data, values, dialect):
    before, changes, after = data.draw(relabellings(list(values)))
    old = parts(saved(book(map(values.get, before))))
    old = with_shared_strings(old) if data.draw(st.booleans()) else old
    source = upload(packed(old | {SHEET: dialect(old[SHEET])}))
    assert corrected(source, {}).content == source.read_bytes()
    out = corrected(source, changes)
    found, expected = cells(out.content), cells(saved(book(map(values.get, after))))
    if "True" in values:
        # A date takes the style that makes it one.
        found, expected = (
            [[cell[:2] for cell in row] for row in rows] for rows in (found, expected)
        )
    assert (found, out.warnings) == (expected, [])
    assert parts(out.content) | {SHEET: b""} == old | {SHEET: b""}
    assert list(labels_of(out.path).values()) == kept(after)


@pytest.mark.parametrize("label", ["=1+1", "007", "+1+1", "@A1", "TRUE", "1e5", "1/2", "1" * 17])
def test_a_label_that_the_workbook_lacks_stays_text(upload, label):
    out = corrected(upload(saved(book([10, 20, 10, 10]))), {0: label, 2: "30"})
    assert [row[1][:2] for row in cells(out.content)[1:4]] == [(label, "s"), (20, "n"), (30, "n")]
    assert pd.read_excel(out.path, "Data", dtype=object)["label"][0] == label


def with_formulas(first=b'<f t="shared" ref="D2:D5" si="0">A2*2</f>'):
    workbook = book("abab")
    sheet, chart = workbook["Data"], BarChart()
    sheet["D1"], workbook.calculation.fullCalcOnLoad = "twice", False
    for row in range(2, 6):
        sheet[f"D{row}"] = "=0"
    chart.add_data(Reference(sheet, 1, 2, 1, 5))
    sheet.add_chart(chart, "F1")
    old = parts(saved(workbook))
    formulas = iter([first, *[b'<f t="shared" si="0"/>'] * 3])
    xml = re.sub(rb"<f>0</f><v ?(/>|></v>)", lambda _: next(formulas) + b"<v>4</v>", old[SHEET])
    xml = re.sub(rb'<c r="B5".*?</c>', b'<c r="B5" t="str"><f>B3</f><v>b</v></c>', xml)
    chain = b'<Override PartName="/xl/calcChain.xml" ContentType="chain"/></Types>'
    return old | {
        SHEET: xml,
        "xl/vbaProject.bin": b"macros",
        "xl/calcChain.xml": b'<calcChain><c r="D2" i="2"/></calcChain>',
        "[Content_Types].xml": old["[Content_Types].xml"].replace(b"</Types>", chain),
    }


def test_formulas_charts_and_macros_stay(upload):
    old = with_formulas()
    out = corrected(upload(packed(old)), {1: "a"})
    new = parts(out.content)
    assert list(new) == list(old) and "xl/charts/chart1.xml" in new
    assert {name for name in old if new[name] != old[name]} == {SHEET, "xl/workbook.xml"}
    assert len({re.sub(rb'<c r="B3".*?</c>', b"", each[SHEET]) for each in (old, new)}) == 1
    assert openpyxl.load_workbook(io.BytesIO(out.content)).calculation.fullCalcOnLoad
    assert "saved values" in out.warnings[0]


def test_a_dropped_row_is_emptied_where_formulas_count_on_places(upload):
    out = corrected(upload(packed(with_formulas())), {0: DROP, 3: "a"})
    rows = [[cell[0] for cell in row] for row in cells(out.content)[1:]]
    assert rows == [
        [None] * 4,
        [1, "b", "n1", "=A3*2"],
        [2, "a", "n0", "=A4*2"],
        [0, "a", "n1", "=A5*2"],
    ]
    assert [row[3][0] for row in cells(out.content, data_only=True)[2:]] == [4, 4, 4]
    assert not any(
        b"calcChain" in name.encode() + part for name, part in parts(out.content).items()
    )
    assert "was a formula" in out.warnings[0] and "emptied" in out.warnings[1]


def test_part_of_an_array_formula_is_refused(upload):
    source = upload(packed(with_formulas(b'<f t="array" ref="D2:D5">A2:A5*2</f>')))
    with pytest.raises(DataError, match="row 3 is part of the array formula in D2:D5"):
        corrected(source, {1: DROP})


def test_a_shared_string_is_not_numbered_as_in_another_workbook(upload):
    books = (packed(with_shared_strings(parts(saved(book(labels))))) for labels in ("aa", "bb"))
    source = upload(packed({f"part-{n}.xlsx": content for n, content in enumerate(books)}))
    assert list(labels_of(corrected(source, {0: "b", 3: "a"}).path).values()) == list("baba")
