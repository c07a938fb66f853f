"""Deciding what kind of dataset some files are, and handing them to its reader."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Literal

from bros_core._data.arrays.labelled import join_splits
from bros_core._data.arrays.npz import read_npz
from bros_core._data.base.checks import located, name_key
from bros_core._data.base.form import Dialect, ReadData
from bros_core._data.base.types import Dataset, LabelledData, by_split
from bros_core._data.files.source import ReadOptions, Shard, Source
from bros_core._data.images import read as images
from bros_core._data.tables.read import read_tables
from bros_core._data.tables.readers.columnar import column_names
from bros_core._data.tables.readers.formats import FORMATS as TABLES
from bros_core._data.text.read import (
    Documents,
    folder_documents,
    read_text_dataset,
    record_documents,
)
from bros_core._data.text.records import Record, read_records
from bros_core._data.text.rows import read_rows
from bros_core._data.text.turns import has_sample
from bros_core._data.unpack import Part, unpack
from bros_core._errors import DataError

_COLUMNAR, _JSON = ("parquet", "arrow"), ("jsonl", "json")
_NAMES = dict.fromkeys(TABLES, "a table") | {"jsonl": "JSON Lines", "json": "JSON"}
_NAMES |= {"npz": "an .npz file", "documents": "text in folders", "images": "a set of images"}

Content = Literal["labelled", "domains", "rows"]


def read_parts(paths: Mapping[str, Path], options: ReadOptions) -> Dataset:
    notes: list[str] = []
    found: dict[str, Part] = {}
    with ExitStack() as stack:
        for name in filter(paths.__contains__, ("train", "validation", "test")):
            with located(name):
                if name in found:
                    raise DataError("train's archive has it too. Give only one.")
                source = Source(name, paths[name], options, notes, paths[name].stat().st_size)
                found |= unpack(source, stack)
        parts = list(by_split(found["train"], found.get("validation"), found.get("test")).values())
        with located("train"):
            content = _content(parts[0])
        _check_agreement(parts, options, "tokenizer" in paths, content)
        if content == "labelled":
            return replace(_read_labelled(parts, stack), notes=tuple(notes))
        if content == "domains":
            documents = [(part.source, _documents(part)) for part in parts]
            return read_text_dataset(documents, paths.get("tokenizer"))
        return read_rows([(part.source, _records(part)) for part in parts])


def _content(train: Part) -> Content:
    """The first records' fields decide."""
    source, options = train.source, train.source.options
    if train.kind not in (*_COLUMNAR, *_JSON):
        return "domains" if train.kind == "documents" else "labelled"
    if options.rows:
        return "rows"
    if train.kind in _COLUMNAR:
        given = column_names(source, train.kind)
    else:
        given = [name for record in islice(_records(train), 100) for name in record.fields]
    names = dict.fromkeys(map(name_key, given), "")
    labelled = not {"label", "labels", "y"}.isdisjoint(names)
    if train.kind in _JSON and (not names or "domain" in names):
        # A mixture's rows may carry a label along.
        named = options.label_column not in (None, "label", "y")
        return "labelled" if named or (labelled and not has_sample(names)) else "domains"
    if labelled or options.label_column or not has_sample(names):
        return "labelled"
    return "domains" if "domain" in names else "rows"


def _records(part: Part) -> Iterator[Record]:
    if part.kind == "documents":
        raise DataError("this is text in folders, but train has rows. Give it rows too.")
    for name, path in part.source.shards or [Shard("", part.source.path)]:
        with located(name):
            own = replace(part.source, path=path, shards=[Shard(name, path)])
            for record in read_records(own, part.kind):
                yield record._replace(place=f"{name}, {record.place}") if name else record


def _documents(part: Part) -> Documents:
    if part.kind == "documents":
        return folder_documents(part.source, part.files)
    return record_documents(_records(part), part.source.split)


def _check_agreement(
    parts: list[Part], options: ReadOptions, has_tokenizer: bool, content: Content
) -> None:
    kinds, train = {part.kind for part in parts}, _NAMES[parts[0].kind]
    texts = ("documents", *_JSON, *_COLUMNAR)
    for source, kind, _ in parts:
        if kind == "documents" if content == "labelled" else kind not in texts:
            raise DataError(
                f"{source.split}: this reads as {_NAMES[kind]}, but train as {train}. Give every "
                "split the same format."
            )
    if has_tokenizer and content != "domains":
        reason = "a tokenizer is for text in domains"
        raise DataError(f"train: this is {train}, but {reason}. Leave it out.")
    if options.rows and content != "rows":
        raise DataError(
            f"train: this is {train}. Give rows of text as JSON Lines, JSON or Parquet."
        )
    given = options.model_dump(exclude_defaults=True)
    if given.get("label_column") in ("label", "y"):
        del given["label_column"]
    if content == "rows":
        given.pop("id_column", None)
    listed_images = any(file.listed for part in parts for file in part.files[:1])
    has_columns = content == "labelled" and (listed_images or not kinds.isdisjoint(TABLES))
    if not has_columns and (idle := [name for name in given if "column" in name]):
        raise DataError(f"train: {train} has no columns. Leave out {' and '.join(idle)}.")
    for name, kind_needed in (("sheet", "xlsx"), ("image_size", "images")):
        if name in given and kind_needed not in kinds and not listed_images:
            raise DataError(f"train: {name} is for {kind_needed}, and this is not. Leave it out.")


def _read_labelled(parts: list[Part], stack: ExitStack) -> LabelledData:
    tables = [(source, kind) for source, kind, _ in parts if kind in TABLES]
    read, columns, notations = read_tables(tables, stack) if tables else ({}, (), {})
    frame = None
    for source, kind, files in parts:
        with located(source.split):
            if kind == "npz":
                read[source.split] = read_npz(source)
            elif kind == "images":
                frame = frame or images.choose_frame(source, files)
                read[source.split] = images.read_images(source, files, frame)
    data = join_splits({s.split: read[s.split] for s, _, _ in parts if s.split in read})
    told = parts[0].source.options.model_dump(include=set(Dialect.model_fields))
    data = ReadData(**vars(data), dialect=Dialect(**told, habits=notations))
    return replace(data, columns=columns) if parts[0].kind in TABLES else data
