"""Writing a corrected file never harms the input, and never changes a wrong row."""

import errno
import gzip
import os
import subprocess
import sys
import tracemalloc

import pytest

from bros_core import DataError
from bros_core._data import DatasetSummary, Edit, ReadOptions, write_corrected
from bros_core._data.base import limits
from bros_core._data.rewrite import dataset
from tests.data.corrected import DROP, corrected, filled, tree

TABLE = b"x,label\n1,a\n2,\n3,b\n4,a\n"
SUMMARY = DatasetSummary(kind="labelled", rows={"train": 3}, classes=["a", "b"])
EDIT = Edit(0, "a", "b")


def write(source, target, *edits):
    return write_corrected(source, target, edits or [EDIT], ReadOptions(), SUMMARY)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([Edit(2, "a", "b")], "index 2 has the label 'b', but had 'a'"),
        ([Edit(2, "a", DROP)], "index 2 has the label 'b', but had 'a'"),
        *[([Edit(at, "a", "b")], f"no labelled row with the index {at}") for at in (-1, 1, 4)],
        ([EDIT, Edit(0, "a", DROP)], "two corrections"),
        ([Edit(0, "a", "c")], "'c' is not among the classes"),
    ],
)
def test_a_wrong_edit_is_refused_and_nothing_is_written(tmp_path, edits, message):
    filled(tmp_path, files := {"train": TABLE, "out": b"earlier"})
    with pytest.raises(DataError, match=message):
        write(tmp_path / "train", tmp_path / "out", *edits)
    assert tree(tmp_path) == files and len(list(tmp_path.iterdir())) == 2


def test_the_input_is_never_written_to(tmp_path):
    filled(tmp_path, {"train": TABLE, "full/kept": b"1", "far/t.csv": TABLE, "set/README": b""})
    os.link(tmp_path / "train", tmp_path / "hard")
    links = {"soft": "train", "alias": "set", "set/data": "far", "set/.later": "missing"}
    for name, to in links.items():
        (tmp_path / name).symlink_to(tmp_path / to)
    files = tree(tmp_path)
    inside = ["set", "set/new/out", "alias/out", "far/out", "far/t.csv", "missing"]
    refusals = [
        *[("train", name, "is the input") for name in ("train", "hard", "soft", "full/../train")],
        *[("set", name, "lies inside") for name in inside],
        ("soft", "train", "is the input"),
        ("train", "full", "is not a file"),
        ("train", "hard/out", "lies inside"),
        ("train", "full/kept/out", "cannot be written"),
        *[("set", name, "not an empty folder") for name in ("full", "train")],
    ]
    for source, target, message in refusals:
        with pytest.raises(DataError, match=message):
            write(tmp_path / source, tmp_path / target)
    (tmp_path / "empty").mkdir()
    write(tmp_path / "set", tmp_path / "empty")
    write(tmp_path / "soft", tmp_path / "new/deep/out")
    write(tmp_path / "train", tmp_path / "full/kept")
    new = dict.fromkeys(
        ["empty/data/t.csv", "new/deep/out", "full/kept"], TABLE.replace(b"1,a", b"1,b")
    )
    assert tree(tmp_path) == files | new | {"empty/README": b""}


def test_a_full_disk_leaves_nothing(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(dataset, "check_reading", fail)
    with pytest.raises(OSError, match="No space"):
        write(filled(tmp_path / "set", {"t.csv": TABLE}), tmp_path / "new/out")
    assert [path.name for path in tmp_path.iterdir()] == ["set"]


def test_the_limit_on_unpacking_holds(upload, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_BYTES", 1000)
    with pytest.raises(DataError, match="expands to more than"):
        write(upload(gzip.compress(TABLE + b"4,a\n" * 10**4)), tmp_path / "out")


def test_a_result_that_reads_differently_is_said(upload):
    # Beside numbers alone, None is a gap.
    out = corrected(upload("x,label\n1,None\n2,mild\n3,1\n4,2\n"), {1: "1"})
    assert "No row is left of the class 'mild'" in out.warnings[0]
    assert "other rows of the class 'None'" in out.warnings[1]
    out = corrected(upload(TABLE), dict.fromkeys([0, 2, 3], DROP))
    assert out.content == b"x,label\n2,\n" and "cannot read the corrected" in out.warnings[1]


def test_a_large_file_is_streamed(upload, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "IN_MEMORY_BYTES", 2**20)
    row, count = b"x" * 997 + b",%b\n", 40_000
    source = upload(b"x,label\n" + (row % b"a" + row % b"b") * (count // 2))
    write(upload(TABLE), tmp_path / "out")
    tracemalloc.start()
    try:
        write(source, tmp_path / "out", Edit(count - 1, "b", "a"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < source.stat().st_size / 2
    assert (tmp_path / "out").read_bytes() == source.read_bytes()[:-2] + b"a\n"


def test_importing_it_loads_no_reader():
    heavy = "{'pyarrow', 'pandas', 'openpyxl', 'PIL', 'chardet'}"
    code = f"import sys, bros_core._data.rewrite; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
