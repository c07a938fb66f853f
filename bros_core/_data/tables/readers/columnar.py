"""Parquet and Arrow files as a table."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pyarrow
from pyarrow import compute, types

from bros_core._data.base import limits
from bros_core._data.base.checks import name_key
from bros_core._data.files.arrow import ArrowFile, undamaged
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.readers.objects import cell_text
from bros_core._data.tables.sheet import MAX_CELL_LENGTH, Block, LongCells, Sheet
from bros_core._data.tables.strings import Cells, as_cells, shortened

_BATCH_CELLS, _NESTED_ROWS = 2**17, 256


def column_names(source: Source, kind: str) -> list[str]:
    with ExitStack() as stack:
        return list(ArrowFile(source, kind, stack).schema.names)


def open_columnar(kind: str, source: Source, key: layout.Key, stack: ExitStack) -> Sheet:
    file = ArrowFile(source, kind, stack)
    fields = [inner for field in file.schema for inner in flat_fields(field)]
    columns = layout.named_columns([field.name for field in fields], key, source.options)
    ignored, classes = set(map(name_key, source.options.ignore_columns)), class_names(file.schema)
    long_cells = LongCells()
    nested = any(types.is_nested(field.type) for field in file.schema)

    def as_text(name: str, column: Any) -> Cells:
        if types.is_nested(column.type) and name_key(name) in ignored:
            return pyarrow.repeat("", len(column))
        if name in classes:
            return _named(column, classes[name])
        return column_text(column, long_cells.allowed(_size_of_long_texts(column)))

    def rows() -> Iterator[Block]:
        start = 1
        for batch in file.batches(
            _NESTED_ROWS if nested else max(_NESTED_ROWS, _BATCH_CELLS // len(fields))
        ):
            with undamaged():
                flat = (inner for column in batch.columns for inner in flat_columns(column))
                cells = [as_text(f.name, column) for f, column in zip(fields, flat, strict=True)]
            if len(batch):
                yield Block(start + np.arange(len(batch)), cells)
            start += len(batch)

    typed = {
        n for n, f in enumerate(fields) if types.is_floating(f.type) or types.is_decimal(f.type)
    }
    return Sheet(columns, rows, typed=typed)


def flat_fields(field: Any) -> list[Any]:
    inner = field.flatten() if types.is_struct(field.type) else None
    return [field] if inner is None else [leaf for each in inner for leaf in flat_fields(each)]


def flat_columns(column: Any) -> list[Any]:
    inner = column.flatten() if types.is_struct(column.type) else None
    return [column] if inner is None else [leaf for each in inner for leaf in flat_columns(each)]


def class_names(schema: Any) -> dict[str, list[str]]:
    """Hugging Face stores a class as its number, and the names beside the table."""
    with suppress(KeyError, ValueError, TypeError, AttributeError, RecursionError):
        features = json.loads(schema.metadata[b"huggingface"])["info"]["features"]
        found = {name: f for name, f in features.items() if isinstance(f, dict) and "names" in f}
        numbered = [field.name for field in schema if types.is_integer(field.type)]
        return {name: list(map(str, found[name]["names"])) for name in numbered if name in found}
    return {}


def _named(column: Any, names: list[str]) -> Cells:
    """-1 means that the row has no label."""
    known = {-1: "", None: ""} | dict(enumerate(names))
    return as_cells([known.get(code, str(code))[:MAX_CELL_LENGTH] for code in column.to_pylist()])


def _size_of_long_texts(column: Any) -> int:
    is_coded = types.is_dictionary(column.type)
    texts = column.dictionary if is_coded else column
    if not (types.is_string(texts.type) or types.is_large_string(texts.type)):
        return 0
    sizes = compute.binary_length(texts)
    sizes = (sizes.take(column.indices) if is_coded else sizes).fill_null(0).to_numpy()
    return int(sizes[sizes > MAX_CELL_LENGTH].clip(max=4 * limits.MAX_SHOWN_TEXT).sum())


def column_text(column: Any, longest_text: int = MAX_CELL_LENGTH) -> Cells:
    kind = column.type
    if types.is_dictionary(kind):
        used = column.indices.unique().drop_null()
        texts = column_text(column.dictionary.take(used), longest_text)
        return texts.take(compute.index_in(column.indices, used)).fill_null("")
    if types.is_floating(kind) and kind.bit_width == 16:
        column = pyarrow.array(column.to_numpy(zero_copy_only=False).astype(np.float32))
    if types.is_integer(kind) or types.is_floating(kind):
        return column.cast(pyarrow.string()).fill_null("")
    if types.is_string(kind) or types.is_large_string(kind):
        column.validate(full=True)
        return shortened(column, longest_text).fill_null("")
    values = column.to_pylist()
    if types.is_nested(kind):
        return as_cells(list(map(cell_text, values)))
    cut = (value[:MAX_CELL_LENGTH] if isinstance(value, bytes) else value for value in values)
    return as_cells([cell_text(value)[:MAX_CELL_LENGTH] for value in cut])
