"""Corpora as people keep them. A file or folder is either used or reported."""

import bz2
import gzip
import io
import json
import lzma
import shutil

import numpy as np
import pandas
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bros_client._packing import opened
from bros_core import DataError, read_dataset
from bros_core._data import ReadOptions, load_dataset, read_files, save_dataset
from bros_core._data.base import limits
from tests.data.test_text import word_tokenizer

TEXTS = {"garden": ["weed é", 'a "b",\nc', "d"], "harbour": ["moor", "tow", "paint"]}


def lines(texts):
    return "".join(json.dumps({"text": text}) + "\n" for text in texts).encode()


def table(method, **options):
    def write(texts):
        getattr(pandas.DataFrame({"text": texts}), method)(file := io.BytesIO(), **options)
        return file.getvalue()

    return write


WRITERS = {
    "jsonl": lines,
    "ndjson": lambda texts: lines(texts).decode().replace("\n", "\r\n").encode("utf-16"),
    "json": lambda texts: json.dumps([{"text": text} for text in texts], indent=1).encode(),
    "parquet": table("to_parquet"),
    "arrow": table("to_feather"),
    "csv": table("to_csv", sep=";", encoding="utf-8-sig", lineterminator="\r\n"),
    "jsonl.gz": lambda texts: gzip.compress(lines(texts)),
    "json.bz2": lambda texts: bz2.compress(lines(texts)),
    "jsonl.xz": lambda texts: lzma.compress(lines(texts)),
    "jsonl.zst": lambda texts: pyarrow.compress(lines(texts), "zstd", asbytes=True),
}


def tree(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).mkdir(exist_ok=True) if content is None else (root / name).write_bytes(
            content
        )
    return root


def texts_of(data, split="train"):
    """From the rows, which must agree with the tokens."""
    rows, found = data.rows[split], {}
    for code, (name, tokens) in enumerate(data.splits[split].items()):
        own = np.flatnonzero(rows.domains == code)
        found[name] = [json.loads(rows.lines[row])["text"] for row in own]
        for text, start in zip(found[name], rows.starts[own], strict=True):
            assert tokens[start:].tobytes().startswith(text.encode())
    return found


@pytest.mark.parametrize("place", ["{}", "{}/part-0", "corpus/{}/2024/01/data"])
@pytest.mark.parametrize("suffix", WRITERS)
def test_a_source_is_a_file_or_a_folder_in_any_format(suffix, place, tmp_path):
    files = {f"{place.format(name)}.{suffix}": WRITERS[suffix](own) for name, own in TEXTS.items()}
    data = read_dataset(tree(tmp_path / "given", files))
    save_dataset(data, tmp_path / "stored")
    assert texts_of(load_dataset(tmp_path / "stored")) == TEXTS and not data.notes


@pytest.mark.slow
def test_folders_from_save_to_disk(tmp_path):
    from datasets import Dataset, DatasetDict

    for name, own in TEXTS.items():
        splits = {"train": own, "test": [name]}
        saved = DatasetDict({split: Dataset.from_dict({"text": t}) for split, t in splits.items()})
        saved.save_to_disk(tmp_path / name)
    data = read_dataset(tmp_path)
    assert texts_of(data) == TEXTS and texts_of(data, "test") == {name: [name] for name in TEXTS}


@pytest.mark.parametrize(
    "name", ["{0}/{1}.jsonl", "{1}/{0}.jsonl", "{0}_{1}.jsonl", "{0}/{1}/0.jsonl"]
)
def test_files_named_for_other_splits_never_join_the_training_text(name, tmp_path):
    splits = {"train": "train", "dev": "validation", "test": "test"}
    files = {name.format(d, word): lines([f"{d} {word}"]) for d in TEXTS for word in splits}
    data = read_dataset(tree(tmp_path / "corpus", files))
    for word, split in splits.items():
        assert texts_of(data, split) == {domain: [f"{domain} {word}"] for domain in TEXTS}
    aimed = read_dataset(tmp_path / "corpus", tree(tmp_path, {"aim": b"Plain, and\ngood."}) / "aim")
    assert texts_of(aimed, "validation") == {"target": ["Plain, and\ngood."]} and not aimed.test
    assert sum("since validation was given" in note for note in aimed.notes) == 2


def test_a_sheet_with_a_title_and_a_blank_line_is_still_rows(tmp_path):
    files = {"a.csv": b"sep=;\nReport;;\nid;text;\n1;one;\n  \n2;two;\n", "b.txt": b"b"}
    data = read_dataset(tree(tmp_path, files))
    assert texts_of(data)["a"] == ["one", "two"] and "the 2 lines above the header" in data.notes[0]


def test_a_hidden_file_beside_shards_is_named_once(tmp_path):
    files = dict.fromkeys(("train.jsonl", "test.jsonl", ".more.jsonl", ".DS_Store"), lines("a"))
    assert read_dataset(tree(tmp_path, files)).notes == (
        "train: left out 1 hidden name: '.more.jsonl'.",
    )


def test_a_source_file_that_only_mentions_tests_is_trained_on(tmp_path):
    files = {"code/test_utils.py": b"a", "code/tests/b.py": b"b", "prose/development.txt": b"c"}
    assert texts_of(read_dataset(tree(tmp_path, files))) == {"code": ["a", "b"], "prose": ["c"]}


def test_shards_are_read_in_the_order_of_their_numbers(tmp_path):
    files = {f"{name}-{n}.jsonl": lines([str(n)]) for name in TEXTS for n in (0, 2, 10)}
    assert texts_of(read_dataset(tree(tmp_path, files))) == {n: ["0", "2", "10"] for n in TEXTS}


def test_several_paths_are_each_a_source_whatever_their_rows_say(tmp_path):
    files = {
        "a/train.jsonl": b'{"text": "1", "domain": "x"}',
        "b/train.jsonl": lines("2"),
        "c.txt": b"3",
    }
    paths = [tree(tmp_path, files) / name for name in files]
    found = texts_of(read_files({"train": paths}, ReadOptions()))
    assert found == {"a": ["1"], "b": ["2"], "c": ["3"]}


def test_a_nested_field_is_offered_and_can_be_the_domain(tmp_path):
    rows = [{"text": str(n), "meta": {"set": "ab"[n % 2]}} for n in range(8)]
    (path := tmp_path / "rows").write_text("\n".join(map(json.dumps, rows)))
    assert "'meta.set'" in read_dataset(path).notes[0]
    found = texts_of(read_dataset(path, domain_column="meta.set"))
    assert found == {"a": list("0246"), "b": list("1357")}


def test_a_long_document_is_divided_into_rows_and_its_tokens_are_not(tmp_path):
    text = "A line of words.\n" * 900 + "word " * 4000 + "x" * 9000
    data = read_dataset(tree(tmp_path, {"a.txt": text.encode(), "b.txt": b"b"}))
    rows = texts_of(data)["a"]
    assert "".join(rows) == data.train["a"].tobytes().decode() == text
    assert max(map(len, rows)) <= limits.MAX_ROW_LENGTH and data.documents == {"train": 2}


IDS = [2, 3, 1, 3, 3, 2, 1]


def saved(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        ("bin", np.array(IDS, "<u2").tobytes()),
        ("npy", np.array(IDS, "<u4").tobytes()),
        ("npy", saved(np.array(IDS))),
        (
            "jsonl",
            b'{"input_ids": [2, 3, 0], "attention_mask": [1, 1, 0]}\n{"input_ids": [3, 3, 2, 1]}',
        ),
    ],
    ids=["uint16", "uint32", "npy", "rows"],
)
def test_tokens_are_used_as_they_are(suffix, content, tmp_path):
    tokenizer = tmp_path / "tokenizer.json"
    tokenizer.write_text(word_tokenizer({"[UNK]": 0, "</s>": 1, "a": 2, "b": 3}))
    corpus = tree(tmp_path / "corpus", {f"{name}/tokens.{suffix}": content for name in TEXTS})
    data = read_dataset(corpus, tokenizer=tokenizer)
    assert data.train["garden"].tolist() == IDS and data.documents == {"train": 4}
    with pytest.raises(DataError, match="tokenizer"):
        read_dataset(corpus)


@pytest.mark.parametrize("as_array", [False, True])
def test_a_corpus_that_goes_through_the_disk_reads_the_same(as_array, tmp_path, monkeypatch):
    rows = [{"text": f"{n} ]," * (n % 7 + 1), "domain": "abc"[n % 3]} for n in range(300)]
    path = tmp_path / "rows"
    path.write_text(json.dumps(rows, indent=1) if as_array else "\n".join(map(json.dumps, rows)))
    monkeypatch.setattr(limits, "IN_MEMORY_BYTES", 100)
    monkeypatch.setattr("bros_core._data.text.records._STRETCH", 37)
    data = read_dataset(path)
    assert isinstance(data.train["a"], np.memmap)
    assert texts_of(data) == {d: [row["text"] for row in rows if row["domain"] == d] for d in "abc"}
    path.write_text(path.read_text()[:-9])
    with pytest.raises(DataError, match=r"300.* not valid JSON"):
        read_dataset(path)


def test_a_file_that_heads_past_the_limit_is_refused_long_before_it(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TRIAL_BYTES", 2**22)
    # Were it unpacked to its end, it would be refused as damaged.
    (path := tmp_path / "rows").write_bytes(gzip.compress(b" " * 2**20) * 8 + bytes(2**23))
    with pytest.raises(DataError, match="expands to more than the limit"):
        read_dataset(path)


_FOLDERS = st.lists(st.sampled_from(["a", "b", "test", ".old", "deep", "val"]), max_size=3)
_NAMES = st.sampled_from(["x", "y", "dev", ".draft", "README", "state"])
_KINDS = st.sampled_from([*WRITERS, "txt", "md", "empty.txt", "null.jsonl", "o", "folder"])


@settings(derandomize=True, deadline=None, database=None, max_examples=120)
@given(
    entries=st.lists(st.tuples(_FOLDERS, _NAMES, _KINDS), min_size=1, max_size=3),
    packed=st.booleans(),
)
def test_every_file_is_used_or_named(tmp_path_factory, entries, packed):
    shutil.rmtree(root := tmp_path_factory.getbasetemp() / "tree", ignore_errors=True)
    others = {
        "empty.txt": b"",
        "null.jsonl": b'{"text": null}',
        "o": b"\x7f\1\0\0\0",
        "folder": None,
    }
    files = {"/".join([*folders, f"{name}.{kind}"]): kind for folders, name, kind in entries}
    contents = {
        path: WRITERS[kind]([f"<{path}>"])
        if kind in WRITERS
        else others.get(kind, f"<{path}>".encode())
        for path, kind in files.items()
    }
    given = tree(root, contents | {"one/1.txt": b"1", "two/2.txt": b"2"})
    if packed:
        with opened(root) as archive:
            archive.seek(0)
            (given := root.with_name("tree.zip")).write_bytes(archive.read())
    data = read_dataset(given)
    read = {n: b"".join(map(bytes, split.values())).decode() for n, split in data.splits.items()}
    for path in files:
        *folders, name = path.split("/")
        hidden = path[: path.find(".old") + 4] if ".old" in folders else path
        assert f"<{path}>" in str(read) or f"'{hidden}'" in str(data.notes), data.notes
        if {"test", "val"} & {*folders} or name.split(".")[:2] in (
            ["dev", "txt"],
            ["dev", "jsonl"],
        ):
            assert f"<{path}>" not in read["train"]
