"""Corrected Parquet, Arrow and npz files keep their types."""

import io
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import ipc, parquet

from bros_core import DataError, read_dataset
from bros_core._data import Edit, ReadOptions, summarize, write_corrected
from bros_core._data.rewrite.writers import arrow_files
from tests.data.corrected import DROP, corrected, examples, kept, labels_of, relabellings

NAMES = ["oak", "fir", "elm"]
CLASS_LABEL = {"huggingface": json.dumps({"info": {"features": {"label": {"names": NAMES}}}})}


def coded(names):
    codes = pa.array(map(NAMES.index, names), pa.int8())
    return pa.DictionaryArray.from_arrays(codes, NAMES, ordered=True)


COLUMNS = {
    "string": (NAMES, pa.array),
    "large": (NAMES, lambda names: pa.array(names, pa.large_string())),
    "binary": (NAMES, lambda names: pa.array(names, pa.binary())),
    "dictionary": (NAMES, coded),
    "class label": (NAMES, lambda names: pa.array(map(NAMES.index, names))),
    "list": (NAMES, lambda names: pa.array([[name] for name in names])),
    "struct": (NAMES, lambda names: pa.array([{"n": 1, "name": name} for name in names])),
    "int8": (["-3", "0", "7"], lambda names: pa.array(map(int, names), pa.int8())),
    "float": (["1", "2.5"], lambda names: pa.array(map(float, names), pa.float32())),
    "decimal": (["1", "2.5"], lambda names: pa.array(map(Decimal, names), pa.decimal128(3, 1))),
    "bool": (["True", "False"], lambda names: pa.array([name == "True" for name in names])),
}


def table(column, labels):
    rows = [row for row, name in enumerate(labels) if name is not None]
    columns = {
        "x": pa.array([row % 3 or None for row in rows], pa.int16()),
        "label": COLUMNS[column][1](kept(labels)),
        "v": pa.array([[row, 0.5] for row in rows], pa.list_(pa.float32())),
        "at": pa.array([row * 10**15 + 1 for row in rows], pa.timestamp("ns", "UTC")),
    }
    return pa.table(columns, metadata={"a": "b"} | (CLASS_LABEL if column == "class label" else {}))


def saved(content, form="parquet", codec="snappy", **settings):
    file = io.BytesIO()
    if form == "parquet":
        parquet.write_table(content, file, 3, compression=codec, **settings)
    else:
        new = ipc.new_file if form == "file" else ipc.new_stream
        with new(file, content.schema, options=ipc.IpcWriteOptions(compression=codec)) as writer:
            writer.write_table(content, 3)
    return file.getvalue()


READERS = {
    "parquet": lambda content: parquet.read_table(io.BytesIO(content)),
    "file": lambda content: ipc.open_file(content).read_all(),
    "stream": lambda content: ipc.open_stream(content).read_all(),
}


@pytest.mark.parametrize("column", COLUMNS)
@examples(5)
@given(st.data(), st.sampled_from(list(READERS)), st.sampled_from([None, "zstd", "lz4"]))
def test_columnar(upload, column, data, form, codec):
    before, changes, after = data.draw(relabellings(COLUMNS[column][0]))
    options = {"label_column": "label.name"} if column == "struct" else {}
    source = upload(saved(table(column, before), form, codec))
    assert corrected(source, {}, **options).content == source.read_bytes()
    out = corrected(source, changes, **options)
    expected = READERS[form](saved(table(column, after), form, codec))
    assert READERS[form](out.content).equals(expected, check_metadata=True)
    assert list(labels_of(out.path, **options).values()) == kept(after)
    for name, signature in {"zstd": b"\x28\xb5\x2f\xfd", "lz4": b"\x04\x22\x4d\x18"}.items():
        assert (signature in out.content) == (signature in source.read_bytes()), name


def test_parquet_keeps_the_settings_of_each_column(upload, monkeypatch):
    def settings(path):
        group = parquet.read_metadata(path).row_group(0)
        chunks = map(group.column, range(group.num_columns))
        return [
            (c.path_in_schema, c.compression, c.physical_type, set(c.encodings)) for c in chunks
        ]

    content = saved(
        table("string", NAMES * 3),
        codec={"x": "gzip", "label": "lz4", "at": "brotli"},
        use_dictionary=["label"],
        column_encoding={"x": "DELTA_BINARY_PACKED"},
        use_deprecated_int96_timestamps=True,
        use_compliant_nested_type=False,
    )
    out = corrected(source := upload(content), {4: "elm"})
    assert settings(out.path) == settings(source)
    assert parquet.read_metadata(out.path).num_row_groups == 3
    monkeypatch.setattr(arrow_files, "_BATCH_BYTES", 1)
    assert parquet.read_table(corrected(source, {4: "elm"}).path) == parquet.read_table(out.path)


@pytest.mark.parametrize(
    ("column", "options"),
    [
        (pa.array([1] * 4, pa.uint32()), {}),
        (pa.array([1] * 4, pa.timestamp("ns")), {}),
        (pa.array([Decimal("1.5")] * 4, pa.decimal128(5, 1)), {"store_decimal_as_integer": True}),
        (
            pa.array([25 * 10**16] * 4, pa.timestamp("us")),
            {"use_deprecated_int96_timestamps": True},
        ),
    ],
    ids=["uint32", "nanoseconds", "decimal", "the year 9892"],
)
def test_parquet_from_another_writer_keeps_its_types(upload, tmp_path, column, options):
    table = pa.table({"own": column, "x": [0.5, 1, 2, 3], "label": NAMES[:2] * 2})
    parquet.write_table(table, file := io.BytesIO(), store_schema=False, **options)
    content = bytearray(file.getvalue())
    # The footer's version, as many other writers have it.
    content[-7 - int.from_bytes(content[-8:-4], "little")] = 2
    paths = upload(bytes(content)), tmp_path / "new"
    summary = summarize(read_dataset(paths[0], ignore_columns=["own"]))
    assert not write_corrected(*paths, [Edit(0, "oak", "fir")], ReadOptions(), summary)
    old, new = (parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") for path in paths)
    assert old.metadata.format_version == "1.0" and old.schema.equals(new.schema)
    assert old.read(["own"]) == new.read(["own"])


def test_pandas_reads_its_categories_and_index(upload):
    frame = pd.DataFrame(
        {"x": [1, 2, 1, 2], "label": pd.Categorical(list("baba"), ["b", "z", "a"])}
    )
    out = corrected(upload(frame.set_axis(list("pqrs")).to_parquet()), {0: "c", 1: DROP})
    labels = pd.read_parquet(out.path)["label"]
    assert labels.to_dict() == {"p": "c", "r": "b", "s": "a"}
    assert list(labels.cat.categories) == ["b", "z", "a", "c"]


@pytest.mark.parametrize(
    ("column", "name", "refused"),
    [
        ("class label", "elm", "1"),
        ("int8", "7", "300"),
        ("dictionary", "ash", ""),
        ("list", "ash", ""),
    ],
)
@pytest.mark.parametrize("form", ["parquet", "file"])
def test_a_class_that_the_table_lacks(upload, form, column, name, refused):
    labels = COLUMNS[column][0][:2] * 3
    source = upload(saved(table(column, labels), form, None))
    assert list(labels_of(corrected(source, {5: name}).path).values()) == [*labels[:5], name]
    if refused:
        with pytest.raises(DataError, match=f"cannot take the label '{refused}'"):
            corrected(source, {0: refused})


def npz(save=np.savez, **arrays):
    save(file := io.BytesIO(), **arrays)
    return file.getvalue()


@examples(25)
@given(
    relabellings(["0", "1", "20"]),
    st.sampled_from(["u1", ">i4", "f4", "U2", "S2"]),
    st.sampled_from("CF"),
    st.sampled_from([np.savez, np.savez_compressed]),
)
def test_npz(upload, relabelling, dtype, order, save):
    before, changes, after = relabelling

    def arrays(labels):
        rows = np.flatnonzero([name is not None for name in labels])
        x = np.arange(6 * len(labels), dtype="f4").reshape(-1, 2, 3)[rows].copy(order)
        y = np.array(kept(labels)).astype(dtype).reshape((-1, 1) if order == "F" else -1)
        return {"X": x, "y": y, "ids": rows, "about": np.array("é")}

    source = upload(npz(save, **arrays(before)))
    assert corrected(source, {}).content == source.read_bytes()
    out = corrected(source, changes)
    with np.load(out.path) as found:
        assert list(found) == ["X", "y", "ids", "about"]
        for name, array in arrays(after).items():
            np.testing.assert_array_equal(found[name], array, strict=True)
    assert any("'ids'" in warning for warning in out.warnings) == (DROP in after)


def test_npz_makes_room_for_a_new_class_or_refuses_it(upload):
    x = np.eye(3)
    with np.load(corrected(upload(npz(x=x, y=list("aba"))), {0: "longer"}).path) as found:
        assert found["y"].tolist() == ["longer", "b", "a"]
    for name in ("300", "cat"):
        with pytest.raises(DataError, match="y has the type uint8"):
            corrected(upload(npz(x=x, y=np.uint8([0, 1, 0]))), {0: name})
    with pytest.raises(DataError, match="pickled"):
        corrected(upload(npz(x=x, y=[0, 1, 0], ids=np.array([{}] * 3))), {0: DROP})
