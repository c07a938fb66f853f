"""Deciding what kind of dataset some files are, and handing them to its reader."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal

from bros_core._data.arrays.labelled import join_splits
from bros_core._data.arrays.npz import read_npz
from bros_core._data.base.checks import located, name_key
from bros_core._data.base.form import Dialect, ReadData
from bros_core._data.base.types import Dataset, LabelledData, by_split
from bros_core._data.files.folders import note_skipped
from bros_core._data.files.source import ReadOptions, Shard, Source
from bros_core._data.images import read as images
from bros_core._data.tables.read import read_tables
from bros_core._data.tables.readers.columnar import column_names
from bros_core._data.tables.readers.formats import FORMATS as TABLES
from bros_core._data.text.csv_rows import csv_header
from bros_core._data.text.documents import TARGET, Documents, Row
from bros_core._data.text.forms import has_document, has_sample
from bros_core._data.text.layout import note_passed_over
from bros_core._data.text.read import read_text_dataset
from bros_core._data.text.records import Record, read_records
from bros_core._data.text.rows import read_rows
from bros_core._data.text.sources import named_sources
from bros_core._data.unpack import Part, unpack
from bros_core._errors import DataError

_COLUMNAR, _JSON = ("parquet", "arrow"), ("jsonl", "json")
_RECORDS = (*_COLUMNAR, *_JSON)
_NAMES = dict.fromkeys(TABLES, "a table") | {"jsonl": "JSON Lines", "json": "JSON"}
_NAMES |= {"npz": "an .npz file", "documents": "text in folders", "images": "a set of images"}

Content = Literal["labelled", "domains", "rows"]


def read_parts(
    paths: Mapping[str, Path | Sequence[Path]], options: ReadOptions, least: int = 2
) -> Dataset:
    """Of a split's several paths, each is one domain. Text needs at `least` so many."""
    notes: list[str] = []
    found: dict[str, Part] = {}
    tokenizer = given if isinstance(given := paths.get("tokenizer"), Path) else None
    with ExitStack() as stack:
        for name in filter(paths.__contains__, ("train", "validation", "test")):
            with located(name):
                if name != "train" and found["train"].kind == "documents":
                    _drop_found(found, name)
                if name in found:
                    raise DataError("train's archive has it too. Give only one.")
                found |= _parts(Source(name, Path(), options, notes), paths[name], stack)
        parts = list(by_split(found["train"], found.get("validation"), found.get("test")).values())
        with located("train"):
            content = _content(parts[0])
        _check_agreement(parts, options, bool(tokenizer), content)
        if content == "labelled":
            return replace(_read_labelled(parts, stack), notes=tuple(notes))
        for part in parts:
            note_passed_over(part.source)
        if content == "domains":
            documents = [(part.source, partial(_documents, part)) for part in parts]
            return read_text_dataset(documents, tokenizer, least)
        return read_rows([(part.source, _records(part)) for part in parts])


def _parts(source: Source, given: Path | Sequence[Path], stack: ExitStack) -> dict[str, Part]:
    if isinstance(given, Path):
        return unpack(replace(source, path=given, given_bytes=given.stat().st_size), stack)
    return {
        name: Part(replace(source, split=name, optional=name != source.split), "documents", files)
        for name, files in named_sources(source, given, stack).items()
    }


def _drop_found(found: dict[str, Part], given: str) -> None:
    """The sources' own held-out files are no part of a target that was given."""
    for name in {given, "test"} & found.keys():
        if found[name].source.optional:
            source, _, files = found.pop(name)
            note_skipped(source, [file.name for file in files], f"since {given} was given")


def _content(train: Part) -> Content:
    """The first records' fields decide."""
    source, options = train.source, train.source.options
    if options.domain_column and options.rows:
        raise DataError("rows and domain_column cannot go together. Leave one out.")
    if options.domain_column and train.kind in (*_RECORDS, "csv"):
        return "domains"
    if options.rows and train.kind == "csv" and has_sample(csv_header(source)[0]):
        return "rows"
    if train.kind not in _RECORDS:
        return "domains" if train.kind == "documents" else "labelled"
    if options.rows:
        return "rows"
    if train.kind in _COLUMNAR:
        given = column_names(source, train.kind)
    else:
        given = [name for record in islice(_records(train), 100) for name in record.fields]
    names = dict.fromkeys(map(name_key, given), "")
    if "input_ids" in names and not has_sample(names) and "label" not in names:
        return "labelled" if options.label_column else "domains"
    labelled = not {"label", "labels", "y"}.isdisjoint(names)
    if (train.kind in _JSON or (has_document(names) and not labelled)) and (
        not names or "domain" in names
    ):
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


def _documents(part: Part, documents: Documents) -> Iterator[Row]:
    if part.kind == "documents":
        return documents.of_files(part.files)
    if part.kind == "csv" and not has_document(csv_header(part.source)[0]):
        return documents.of_text(part.source.path.open("rb"), "", TARGET)
    return documents.of_records(_records(part))


def _is_text(part: Part, content: Content) -> bool:
    if part.kind != "csv":
        return part.kind in ("documents", *_RECORDS)
    names = csv_header(part.source)[0]
    # Any plain text reads as a table.
    return has_document(names) or (content == "domains" and "label" not in map(name_key, names))


def _check_agreement(
    parts: list[Part], options: ReadOptions, has_tokenizer: bool, content: Content
) -> None:
    kinds, train = {part.kind for part in parts}, _NAMES[parts[0].kind]
    for part in parts:
        source, kind, _ = part
        if kind == "documents" if content == "labelled" else not _is_text(part, content):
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
    if content == "domains":
        given.pop("domain_column", None)
    elif options.domain_column:
        raise DataError(f"train: this is {train}, and domain_column is for text. Leave it out.")
    listed_images = "images" in kinds and any(f.listed for part in parts for f in part.files[:1])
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
                labels = images.labels_of(files)
                read[source.split] = images.read_images(source, files, frame, labels)
    data = join_splits({s.split: read[s.split] for s, _, _ in parts if s.split in read})
    told = parts[0].source.options.model_dump(include=set(Dialect.model_fields))
    data = ReadData(**vars(data), dialect=Dialect(**told, habits=notations))
    return replace(data, columns=columns) if parts[0].kind in TABLES else data
