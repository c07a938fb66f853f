"""Taking the packing off a file, and finding the splits in a folder or an archive."""

import re
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from bros_core._data.base.checks import listed, name_key
from bros_core._data.files.archives import Member, list_members, plain_file
from bros_core._data.files.folders import Filed, by_folder, note_skipped
from bros_core._data.files.formats import IMAGE_SUFFIXES
from bros_core._data.files.shards import are_tables, by_shards, without_remarks
from bros_core._data.files.source import Shard, Source
from bros_core._data.images.embedded import embedded_images
from bros_core._data.images.listed import listed_images
from bros_core._data.tables.readers.columnar import column_names
from bros_core._data.text.csv_rows import csv_header
from bros_core._data.text.forms import has_document
from bros_core._data.text.layout import by_source
from bros_core._errors import DataError

_ARCHIVES = ("zip", "tar", "folder")
_ABOUT = re.compile("(?i)readme|licen[cs]e")
_SINGLE_FILES = (".csv", ".tsv", ".xlsx", ".parquet", ".npz", ".arff", ".arrow", ".feather")


class Part(NamedTuple):
    """A split, with any packing removed."""

    source: Source
    kind: str
    """A format, `images` or `documents`."""
    files: list[Filed]


def unpack(source: Source, stack: ExitStack) -> dict[str, Part]:
    parts, members = unwrap(source, stack)
    return _with_images(parts, stack) if parts else _in_folders(source, members, stack)


def unwrap(source: Source, stack: ExitStack) -> tuple[list[Part], list[Member]]:
    """Each split's table or arrays. If it is not of that kind, then its files."""
    kind: str
    source.path, kind = plain_file(source, source.path, stack)
    if kind in _ARCHIVES:
        members = list_members(source, kind, stack)
        if shards := by_shards(source, members):
            return [_sharded(source, name, files, stack) for name, files in shards.items()], []
        if _is_corpus(source, members) or not (only := only_file(source, members)):
            return [], members
        source.path, kind = _extracted(source, only, stack)
    return [Part(source, kind, [])], []


def _is_corpus(source: Source, members: list[Member]) -> bool:
    """Whether its several tables hold text with no labels."""
    files = without_remarks(members)
    if not files[1:] or not all(each.suffix in _SINGLE_FILES for each in files):
        return False
    with ExitStack() as stack, suppress(DataError):
        path, kind = _extracted(source, files[0], stack)
        own = replace(source, path=path, notes=[])
        names = csv_header(own)[0] if kind == "csv" else []
        names = column_names(own, kind) if kind in ("parquet", "arrow") else names
        unlabelled = not source.options.label_column and "label" not in map(name_key, names)
        return has_document(names) and (unlabelled or bool(source.options.domain_column))
    return False


def _extracted(source: Source, member: Member, stack: ExitStack) -> tuple[Path, str]:
    path, kind = plain_file(source, member.path or member.pieces(), stack)
    if kind in _ARCHIVES:
        raise DataError("this is an archive within an archive. Give the inner one.")
    return path, kind


def _sharded(source: Source, split: str, members: list[Member], stack: ExitStack) -> Part:
    paths, kinds, size = [], [], 0
    for path, kind in (_extracted(source, each, stack) for each in members):
        source.check_size(0, size := size + path.stat().st_size)
        paths.append(path)
        kinds.append(kind)
    names = ["/".join(member.parts) for member in members]
    if len(set(kinds)) > 1:
        raise DataError(f"{listed(names, 4)} are in different formats. Give one of them.")
    shards, found = list(map(Shard, names, paths)), split != source.split
    own = replace(source, split=split, path=paths[0], shards=shards, optional=found)
    return Part(own, kinds[0], [])


def _with_images(parts: Iterable[Part], stack: ExitStack) -> dict[str, Part]:
    """A table that holds pictures is a set of images."""
    splits = {}
    for part in parts:
        if (files := embedded_images(part.source, part.kind, stack)) is None:
            splits[part.source.split] = part
        elif files:
            splits[part.source.split] = Part(part.source, "images", files)
    return splits


def only_file(source: Source, members: list[Member]) -> Member | None:
    """The file to read, if the archive is just packing."""
    files = [each for each in without_remarks(members) if not _ABOUT.match(each.parts[-1])]
    tables = [each.parts[-1] for each in files if each.suffix in _SINGLE_FILES]
    if len(files) > 1 and len(tables) == len(files):
        raise DataError(
            f"it holds {listed(tables, 4)}. Give tables as separate files, or name them train, "
            "validation and test."
        )
    if len(files) != 1 or files[0].suffix in IMAGE_SUFFIXES:
        return None
    # Another split may well have one document of one domain.
    return files[0] if tables or source.split == "train" or len(files[0].parts) == 1 else None


def _in_folders(source: Source, members: list[Member], stack: ExitStack) -> dict[str, Part]:
    pictures = [member for member in members if member.suffix in IMAGE_SUFFIXES]
    # Not half: each image may have a caption beside it, and the set a README.
    if 3 * len(pictures) < len(members):
        kind, splits = "documents", by_source(source, members)
    else:
        tables = [member for member in members if are_tables([member])]
        kind, (splits, used) = "images", listed_images(source, pictures, tables, stack)
        others = [m for m in members if m.suffix not in IMAGE_SUFFIXES and m not in used]
        note_skipped(source, ["/".join(each.parts) for each in others], "not images")
        splits = splits or by_folder(source, pictures)
    return {
        name: Part(replace(source, split=name, optional=name != source.split), kind, files)
        for name, files in splits.items()
    }
