"""Corrected folders, archives and compressed files come back packed as they were."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pyarrow import parquet

from bros_core import DataError
from tests.data.corrected import (
    DROP,
    corrected,
    examples,
    filled,
    kept,
    labels_of,
    relabellings,
    tree,
)


def png(shade):
    Image.new("L", (2, 2), shade).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            if isinstance(content, str):
                info.type, info.linkname, content = tarfile.LNKTYPE, content, b""
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return file.getvalue()


def unzipped(path, **how):
    with zipfile.ZipFile(path, **how) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def untarred(path):
    with tarfile.open(path, "r:gz") as archive:
        return {info.name: archive.extractfile(info).read() for info in archive}


UNPACK = {"zip": unzipped, "tar": untarred, "folder": tree}


@pytest.fixture(scope="module")
def pack(upload):
    def packed(kind, files):
        if kind == "folder":
            return filled(upload("").with_suffix(".d"), files)
        return upload((zipped if kind == "zip" else tarred)(files))

    return packed


def rows(labels):
    return b"x,label\r\n" + "".join(f"{n % 2},{v}\r\n" for n, v in enumerate(labels) if v).encode()


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_compressed(upload, codec):
    source = upload(codec.compress(rows("aba")))
    assert corrected(source, {}).content == source.read_bytes()
    assert codec.decompress(corrected(source, {0: "b"}).content) == rows("bba")


@pytest.mark.parametrize("kind", UNPACK)
@examples(8)
@given(relabellings("abc"), st.booleans())
def test_tables_in_a_container(pack, kind, relabelling, sharded):
    before, changes, after = relabelling

    def files(labels):
        others = {"d/README.md": b"Ours", "d/.hidden": b"1"}
        if not sharded:
            return others | {"d/table.csv": rows(labels)}
        shards = {"d/train-10.csv": rows(labels[2:]), "d/train-9.csv": rows(labels[:2])}
        return others | shards | {"d/test-0.csv": rows("ab")}

    source = pack(kind, files(before))
    same = corrected(source, {})
    assert (
        tree(same.path) == tree(source) if kind == "folder" else same.content == source.read_bytes()
    )
    assert UNPACK[kind](corrected(source, changes).path) == files(after)


def test_shards_are_each_written_their_own_way(pack):
    files = {
        "part-0.csv.gz": gzip.compress(b'x,label\n1,"a,b"\n2,c\n'),
        "part-1.csv.gz": gzip.compress("label;x\nc;3\n".encode("utf-16")),
        ".part-1.csv.gz.crc": b"stale",
    }
    new = tree(corrected(pack("folder", files), {2: "a,b"}).path)
    assert gzip.decompress(new.pop("part-1.csv.gz")) == "label;x\na,b;3\n".encode("utf-16")
    assert new == {"part-0.csv.gz": files["part-0.csv.gz"]}


def test_a_shard_of_json_that_loses_every_row_goes(pack):
    files = {f"part-{n}.jsonl": b'{"x":1,"label":%d}\n' % (n % 2) for n in range(3)}
    out = corrected(pack("zip", files), {0: DROP})
    assert (list(unzipped(out.path)), out.warnings) == (list(files)[1:], [])


@pytest.mark.parametrize("kind", UNPACK)
def test_rows_move_between_partitions(pack, tmp_path, kind):
    frame = pd.DataFrame({"x": range(6), "year": [1, 1, 2] * 2, "label": list("aaabbb")})
    frame.to_parquet(tmp_path / "old", partition_cols=["label", "year"], index=False)
    out = corrected(pack(kind, tree(tmp_path / "old")), {0: "b", 1: "c/d", 2: DROP, 5: "a"})
    new = pd.read_parquet(filled(tmp_path / "new", UNPACK[kind](out.path))).sort_values("x")
    found = new[["x", "year", "label"]].to_numpy().tolist()
    assert found == [[0, 1, "b"], [1, 1, "c/d"], [3, 1, "b"], [4, 1, "b"], [5, 2, "a"]]
    assert len(out.warnings) == 1 and "order has changed" in out.warnings[0]


@pytest.mark.parametrize("kind", UNPACK)
@examples(8)
@given(relabellings(["1", "café", "dog"]))
def test_images_move_between_folders(pack, kind, relabelling):
    before, _, after = relabelling
    folders = {"1": "1.0", "café": "cafe\u0301", "dog": "dog"}

    def files(labels):
        own = {f"s/train/{folders[v]}/in/{n}.png": png(n) for n, v in enumerate(labels) if v}
        return own | {"s/val/dog/0.png": png(99), "s/.DS_Store": b"", "s/README": b"Ours"}

    order = sorted(range(len(before)), key=lambda row: (before[row], row))
    out = corrected(pack(kind, files(before)), {at: after[row] for at, row in enumerate(order)})
    assert (UNPACK[kind](out.path), out.warnings) == (files(after), [])
    assert sorted(labels_of(out.path).values()) == sorted(kept(after))


def test_a_moved_image_replaces_no_other(pack):
    names = ["a/1.png", "a/2.png", "a/3.png", "b/1-2.png", "b/1.PNG", "b/2.png", "c/1.png"]
    source = pack("folder", {name: png(n) for n, name in enumerate(names)} | {"a/1.txt": b"Hi"})
    out = corrected(source, {0: "b", 1: "b", 2: "new", 5: "a", 6: "b"})
    names = ["b/1-3.png", "b/2.png", "new/3.png", "b/1-2.png", "b/1.PNG", "a/2.png", "b/1-4.png"]
    assert tree(out.path) == {name: png(n) for n, name in enumerate(names)} | {"a/1.txt": b"Hi"}
    for warning, said in zip(out.warnings, ["a/1.txt", "2 moved images", "class 'c'"], strict=True):
        assert said in warning
    for name in ("../up", ".hidden", "a/b"):
        with pytest.raises(DataError, match="a folder cannot be named"):
            corrected(source, {0: name})


def test_a_zip_keeps_names_in_a_code_page(upload):
    content = zipped({"b/Y.png": png(0), "b/Z.png": png(1), "X/1.png": png(2), "X/Y2.png": png(3)})
    for plain, coded in {b"X/": "ж/", b"/Y": "/ы"}.items():
        content = content.replace(plain, coded.encode("cp866"))
    out = corrected(upload(content), {0: "ж", 1: "ж", 3: "ü"}, encoding="cp866")
    names = {"ж/ы.png": png(0), "ж/Z.png": png(1), "ж/1.png": png(2), "ü/ы2.png": png(3)}
    assert unzipped(out.path, metadata_encoding="cp866") == names


def test_a_hard_link_in_a_tar_outlives_its_first_name(pack):
    files = {
        "./a/1.png": png(1),
        "./a/2.png": "./a/1.png",
        "./b/3.png": png(3),
        "./b/4.png": "./b/3.png",
    }
    out = corrected(pack("tar", files), {0: DROP, 3: "a"})
    assert untarred(out.path) == {"./a/2.png": png(1), "./b/3.png": png(3), "./a/4.png": png(3)}


@pytest.mark.parametrize("kind", ["zip", "folder"])
def test_images_listed_in_a_table(pack, kind):
    table = "file,class\ngone.png,a\n3.png,b\n2.png,\n1.png,{0}\n{1}1.png,{0}\n4.png,a\n"
    files = {f"images/{n}.png": png(n) for n in range(5)}
    source = pack(kind, files | {"labels.csv": table.format("a", "0.png,b\n").encode()})
    out = corrected(source, {1: "b", 2: DROP})
    assert UNPACK[kind](out.path) == files | {"labels.csv": table.format("b", "").encode()}
    assert len(out.warnings) == 1 and "still there" in out.warnings[0]


def test_images_inside_a_table(upload):
    def table(labels):
        images = [{"bytes": png(n), "path": None} for n in range(len(labels))]
        return pa.table({"image": images, "class": labels})

    parquet.write_table(table(["a", None, "a", "b", "b"]), source := upload(""))
    out = corrected(source, {2: "b", 4: DROP})
    assert parquet.read_table(out.path) == table(["a", None, "b", "b"])


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_shards_of_one_name_are_refused(upload):
    with zipfile.ZipFile(source := upload(""), "w") as archive:
        archive.writestr("part-0.csv", rows("ab"))
        archive.writestr("part-0.csv", rows("ba"))
    with pytest.raises(DataError, match="more than once"):
        corrected(source, {0: "b"})
