"""Images whose bytes are in a Parquet or Arrow table, as Hugging Face stores them."""

import io
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import IO, Any

import pyarrow

from bros_core._data.base.checks import name_key
from bros_core._data.files.archives import Member
from bros_core._data.files.arrow import ArrowFile, undamaged
from bros_core._data.files.folders import Filed
from bros_core._data.files.source import Shard, Source
from bros_core._data.images.listed import labelled_body
from bros_core._data.tables.sheet import FILE_LINES
from bros_core._errors import DataError, UnlabelledError

IMAGE_START = re.compile(rb"\x89PNG|\xff\xd8\xff|GIF8|RIFF|BM|II\*\0|MM\0\*")


def embedded_images(source: Source, kind: str, stack: ExitStack) -> list[Filed] | None:
    """None unless it is a table with a column of pictures. Empty for a split without labels."""
    if kind not in ("parquet", "arrow") or source.options.rows:
        return None
    if not (column := image_column(source, kind)):
        return None
    try:
        body = labelled_body(source, kind, stack)
    except UnlabelledError:
        if not source.optional:
            raise
        source.note("left out, since it has no labels.")
        return []
    places = (pair for b in body.batches() for pair in zip(b.lines, b.positions, strict=True))
    labelled = {
        line: (int(at), code) for (line, at), code in zip(places, body.labels.codes, strict=True)
    }
    files = []
    for line, member, path in stored_pictures(source, kind, column, stack):
        if line not in labelled:
            continue
        if not member.size:
            raise DataError(f"{body.sheet.at(line)} holds no image. Remove it, or embed it.")
        position, code = labelled[line]
        files.append(Filed(body.labels.names[code], path or str(position), member, True, position))
    return files


def stored_pictures(
    source: Source, kind: str, column: str, stack: ExitStack
) -> Iterator[tuple[int, Member, str | None]]:
    """Each row's line, its picture and any path. They can be read once the last has come."""
    store = stack.enter_context(tempfile.TemporaryFile(prefix="bros-"))  # noqa: SIM115
    for number, shard in enumerate(source.shards or [Shard("", source.path)]):
        pictures = _pictures(replace(source, path=shard.path, shards=[shard]), kind, column)
        for line, (content, path) in enumerate(pictures, 1 + number * FILE_LINES):
            opener = partial(_stored, store, store.tell(), len(content))
            source.check_size(0, store.tell() + store.write(content))
            yield line, Member(("",), len(content), opener), path


def image_column(source: Source, kind: str) -> str | None:
    ignored = set(map(name_key, source.options.ignore_columns))
    with ExitStack() as stack:
        schema = ArrowFile(source, kind, stack).schema
    for field in schema:
        inner = getattr(field.type, "value_type", field.type)
        holds_bytes = pyarrow.types.is_struct(inner) or "binary" in str(inner)
        if holds_bytes and name_key(field.name) not in ignored:
            with suppress(StopIteration):
                if IMAGE_START.match(next(_pictures(source, kind, field.name))[0]):
                    return str(field.name)
    return None


def _pictures(source: Source, kind: str, column: str) -> Iterator[tuple[bytes, str | None]]:
    with ExitStack() as stack, undamaged():
        for batch in ArrowFile(source, kind, stack).batches(32):
            for cell in batch.column(batch.schema.names.index(column)).to_pylist():
                fields: dict[str, Any] = cell if isinstance(cell, dict) else {"bytes": cell}
                content, path = fields.get("bytes"), fields.get("path")
                yield content if isinstance(content, bytes) else b"", path and str(path)


def _stored(store: IO[bytes], start: int, size: int) -> IO[bytes]:
    store.seek(start)
    return io.BytesIO(store.read(size))
