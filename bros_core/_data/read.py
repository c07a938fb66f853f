"""Reading a user's files into a dataset."""

import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from bros_core._data.arrays.labelled import join_splits
from bros_core._data.arrays.npz import read_npz
from bros_core._data.base.checks import listed, located, name_key
from bros_core._data.base.types import Dataset, LabelledData, by_split
from bros_core._data.files.archives import Member, decompressed, list_members
from bros_core._data.files.folders import Filed, by_folder, note_skipped
from bros_core._data.files.formats import Format, detect_format
from bros_core._data.files.source import ReadOptions, Source
from bros_core._data.images import read as images
from bros_core._data.tables.parquet import parquet_names
from bros_core._data.tables.read import FORMATS as TABLES
from bros_core._data.tables.read import read_tables
from bros_core._data.text.read import (
    Documents,
    folder_documents,
    read_text_dataset,
    record_documents,
)
from bros_core._data.text.records import Record, read_records
from bros_core._data.text.rows import read_labelled_text, read_rows
from bros_core._data.text.turns import has_sample
from bros_core._errors import DataError

_ARCHIVES = ("zip", "tar", "folder")
_TEXT = ("jsonl", "json", "records", "documents")
_NAMES = {"npz": "an .npz file", "jsonl": "JSON Lines", "documents": "text in folders"}
_NAMES |= {"json": "JSON", "records": "Parquet of texts"}
_NAMES |= dict.fromkeys(TABLES, "a table") | {"images": "a set of images"}
_ABOUT = re.compile("(?i)readme|licen[cs]e")
_SINGLE_FILES = (".csv", ".tsv", ".xlsx", ".parquet", ".npz")


class _Part(NamedTuple):
    """A split, with any packing removed."""

    source: Source
    kind: Format | Literal["images", "documents", "records"]
    files: list[Filed]


def read_dataset(
    train: Path | str,
    validation: Path | str | None = None,
    test: Path | str | None = None,
    *,
    label_column: str | None = None,
    id_column: str | None = None,
    tokenizer: Path | str | None = None,
    ignore_columns: Sequence[str] = (),
    categorical_columns: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    image_size: int | None = None,
    rows: bool | None = None,
) -> Dataset:
    """Read tables, arrays, images or text, whatever the files' names. Raises DataError."""
    given = locals()
    options = ReadOptions.checked(**{name: given[name] for name in ReadOptions.model_fields})
    files = by_split(train, validation, test) | ({"tokenizer": tokenizer} if tokenizer else {})
    return read_files({name: Path(path) for name, path in files.items()}, options)


def read_files(paths: Mapping[str, Path], options: ReadOptions) -> Dataset:
    """`paths` has train, and may have validation, test and tokenizer."""
    notes: list[str] = []
    found: dict[str, _Part] = {}
    with ExitStack() as stack:
        for name in filter(paths.__contains__, ("train", "validation", "test")):
            with located(name):
                if name in found:
                    raise DataError("train's archive has a folder for it too. Give only one.")
                source = Source(name, paths[name], options, notes, paths[name].stat().st_size)
                found |= _unpack(source, stack)
        parts = list(by_split(found["train"], found.get("validation"), found.get("test")).values())
        if _holds_texts(parts[0]):
            parts = [p._replace(kind="records") if p.kind == "parquet" else p for p in parts]
        content = _content(parts[0])
        _check_agreement(parts, options, "tokenizer" in paths, content)
        if content == "values":
            return replace(_read_labelled(parts, stack), notes=tuple(notes))
        if content == "domains":
            documents = [(part.source, _documents(part)) for part in parts]
            return read_text_dataset(documents, paths.get("tokenizer"))
        reader = read_rows if content == "rows" else read_labelled_text
        return reader([(part.source, _records(part)) for part in parts])


def _holds_texts(part: _Part) -> bool:
    """Whether it is text, or a Parquet file of texts. One with a label column is a table."""
    if part.kind != "parquet":
        return part.kind in _TEXT
    with located(part.source.split):
        names, options = list(map(name_key, parquet_names(part.source))), part.source.options
    labelled = options.label_column or not {"label", "y"}.isdisjoint(names)
    return bool(options.rows) or (has_sample(dict.fromkeys(names, "")) and not labelled)


def _content(train: _Part) -> Literal["values", "domains", "rows", "labelled text"]:
    """The first record decides."""
    if train.kind not in _TEXT or train.kind == "documents":
        return "domains" if train.kind == "documents" else "values"
    with located(train.source.split):
        first = next(_records(train), None)
    options, names = train.source.options, set(map(name_key, first.fields if first else ()))
    if options.rows:
        return "rows"
    if not first or "domain" in names:
        return "domains"
    return "labelled text" if options.label_column or "label" in names else "rows"


def _records(part: _Part) -> Iterator[Record]:
    if part.kind == "documents":
        raise DataError("this is text in folders, but train has rows. Give it rows too.")
    yield from read_records(part.source, "parquet" if part.kind == "records" else part.kind)


def _documents(part: _Part) -> Documents:
    if part.kind == "documents":
        return folder_documents(part.source, part.files)
    return record_documents(_records(part), part.source.split)


def _unpack(source: Source, stack: ExitStack) -> dict[str, _Part]:
    if not source.path.is_file() and not source.path.is_dir():
        # A pipe can be read only once.
        with source.path.open("rb") as pipe:
            _copy(source, iter(partial(pipe.read, 2**20), b""), stack)
    kind = detect_format(source.path)
    if kind == "compressed":
        kind = _copy(source, decompressed(source.path), stack)
    if kind in _ARCHIVES:
        members = list_members(source, kind, stack)
        if not (only := _only_file(source, members)):
            return _in_folders(source, members)
        kind = _copy(source, only.pieces(), stack)
    if kind not in _NAMES:
        raise DataError("this is an archive within an archive. Give the inner one.")
    return {source.split: _Part(source, kind, [])}


def _only_file(source: Source, members: list[Member]) -> Member | None:
    """The file to read, if the archive is just packing."""
    files = [each for each in members if not _ABOUT.match(each.parts[-1])]
    tables = [each.parts[-1] for each in files if each.suffix in _SINGLE_FILES]
    if len(files) > 1 and len(tables) == len(files):
        raise DataError(f"it holds {listed(tables, 4)}. Give tables as separate files.")
    if len(files) != 1 or files[0].suffix in images.SUFFIXES:
        return None
    # Another split may well have one document of one domain.
    return files[0] if tables or source.split == "train" or len(files[0].parts) == 1 else None


def _in_folders(source: Source, members: list[Member]) -> dict[str, _Part]:
    pictures = [member for member in members if member.suffix in images.SUFFIXES]
    # Not half: each image may have a caption beside it, and the set a README.
    are_images = 3 * len(pictures) >= len(members)
    if are_images:
        others = ["/".join(each.parts) for each in members if each.suffix not in images.SUFFIXES]
        note_skipped(source, others, "not images")
    splits = by_folder(source, pictures if are_images else members, strict=are_images)
    return {
        name: _Part(replace(source, split=name), "images" if are_images else "documents", files)
        for name, files in splits.items()
    }


def _copy(source: Source, pieces: Iterable[bytes], stack: ExitStack) -> Format:
    """Go on with these bytes as the file."""
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bros-")), "unpacked")
    with path.open("wb") as file:
        for piece in pieces:
            source.check_size(0, file.tell() + len(piece))
            file.write(piece)
    source.path = path
    return detect_format(path)


def _check_agreement(
    parts: list[_Part], options: ReadOptions, has_tokenizer: bool, content: str
) -> None:
    kinds, train = {part.kind for part in parts}, _NAMES[parts[0].kind]
    for source, kind, _ in parts:
        if (kind in _TEXT) != (parts[0].kind in _TEXT):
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
    for name in {"rows": ["id_column"], "labelled text": ["id_column", "label_column"]}.get(
        content, []
    ):
        given.pop(name, None)
    if kinds.isdisjoint(TABLES) and (idle := [name for name in given if "column" in name]):
        raise DataError(f"train: {train} has no columns. Leave out {' and '.join(idle)}.")
    for name, kind_needed in (("sheet", "xlsx"), ("image_size", "images")):
        if name in given and kind_needed not in kinds:
            raise DataError(f"train: {name} is for {kind_needed}, and this is not. Leave it out.")


def _read_labelled(parts: list[_Part], stack: ExitStack) -> LabelledData:
    tables = [(source, kind) for source, kind, _ in parts if kind in TABLES]
    read, columns = read_tables(tables, stack) if tables else ({}, ())
    frame = None
    for source, kind, files in parts:
        with located(source.split):
            if kind == "npz":
                read[source.split] = read_npz(source)
            elif kind == "images":
                frame = frame or images.choose_frame(source, files)
                read[source.split] = images.read_images(source, files, frame)
    data = join_splits({source.split: read[source.split] for source, _, _ in parts})
    return replace(data, columns=columns) if parts[0].kind in TABLES else data
