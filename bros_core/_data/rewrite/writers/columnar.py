"""Changing the labels of a Parquet or Arrow file."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
from pyarrow import types

from bros_core._data.base.checks import listed, quoted
from bros_core._data.rewrite.edits import misplaced
from bros_core._data.rewrite.table_file import Mark, TableFile, spelled_like
from bros_core._data.rewrite.writers.arrow_files import Stored
from bros_core._data.tables.labels import cell_class
from bros_core._data.tables.readers.columnar import (
    class_names,
    column_text,
    flat_columns,
    flat_fields,
)
from bros_core._errors import DataError, is_disk_full


def spellings(file: TableFile) -> Iterator[tuple[int, tuple[str, Any]]]:
    """The label's cell, and its value as an array of one."""
    with opened(file) as stored:
        for batch, start, marks in marked_batches(stored, file.examples):
            leaves = [leaf for column in batch.columns for leaf in flat_columns(column)]
            for row, mark in marks.items():
                value = pyarrow.concat_arrays([leaves[file.sheet.layout.key].slice(row, 1)])
                is_coded = types.is_dictionary(value.type)
                yield start + row, (mark.cell, value.dictionary_decode() if is_coded else value)


def write(file: TableFile, known: Mapping[str, tuple[str, Any]], target: Path) -> None:
    with opened(file) as stored:
        leaves = [leaf for field in stored.schema for leaf in flat_fields(field)]
        field, numbered = leaves[file.sheet.layout.key], class_names(stored.schema)
        cells = {name: cell for cell, name in file.changes.values() if name is not None}
        values = {
            name: _value(field, numbered.get(field.name), name, cell, known.get(name))
            for name, cell in cells.items()
        }

        def batches() -> Iterator[Any]:
            for batch, _, marks in marked_batches(stored, file.changes):
                new = {row: mark.name for row, mark in marks.items() if mark.name is not None}
                columns = _with_leaf(
                    batch.columns, stored.schema, file.sheet.layout.key, new, values
                )
                changed = pyarrow.RecordBatch.from_arrays(columns, schema=stored.schema)
                yield without(changed, [row for row in marks if row not in new])

        stored.write_like(target, batches())
        if changed := stored.changed_types(target):
            file.warn(f"The column {listed(changed)} has its values, but in another Parquet type.")


@contextmanager
def opened(file: TableFile) -> Iterator[Stored]:
    try:
        with ExitStack() as stack:
            yield Stored(file.source, file.kind, stack)
    except pyarrow.ArrowException as error:
        if is_disk_full(error):
            raise
        raise DataError(
            f"this table cannot be written again with its own types ({quoted(str(error))}). Save "
            "it with plain columns, and run the job on that."
        ) from error


def marked_batches(
    stored: Stored, marks: Mapping[int, Mark]
) -> Iterator[tuple[Any, int, dict[int, Mark]]]:
    """Each batch, its first line, and the marks in it by row."""
    lines, start = np.array(list(marks), np.int64), 1
    for batch in stored.batches():
        low, high = lines.searchsorted([start, start + len(batch)])
        yield batch, start, {line - start: marks[line] for line in lines[low:high].tolist()}
        start += len(batch)
    if len(lines) and lines[-1] >= start:
        raise misplaced(f"row {lines[-1]}")


def without(batch: Any, rows: list[int]) -> Any:
    if not rows:
        return batch
    with suppress(pyarrow.ArrowNotImplementedError):
        return batch.filter(pyarrow.array(~np.isin(np.arange(len(batch)), rows)))
    # Views of strings, for one, can only be sliced.
    columns = [_spliced(column, dict.fromkeys(rows, column[:0])) for column in batch.columns]
    return pyarrow.RecordBatch.from_arrays(columns, schema=batch.schema)


def _value(
    field: Any, numbered: list[str] | None, name: str, old: str, example: tuple[str, Any] | None
) -> Any:
    kind = field.type.value_type if types.is_dictionary(field.type) else field.type
    cell = example[0] if example else spelled_like(old, name)
    if numbered is not None:
        codes = [n for n, each in enumerate(numbered) if each.strip() in (cell, name)]
        if codes:
            return pyarrow.array(codes[:1], kind)
    if example and example[1].type == kind and not numbered:
        return example[1]
    with suppress(pyarrow.ArrowException, DataError):
        value = pyarrow.array([cell.split(";") if types.is_nested(kind) else cell]).cast(kind)
        is_taken = numbered and value[0].as_py() in range(-1, len(numbered))
        if not is_taken and cell_class(column_text(value)[0].as_py(), "") == name:
            return value
    holds = "numbers for other class names" if numbered else f"values of the type {kind}"
    raise DataError(
        f"the column {quoted(field.name)} holds {holds}, so it cannot take the label "
        f"{quoted(name)}. Choose another label, or save the column as text and run the job again."
    )


def _with_leaf(
    columns: list[Any], fields: Any, leaf: int, new: Mapping[int, str], values: Mapping[str, Any]
) -> list[Any]:
    """`leaf` counts the columns as the reader does, with each field of a struct as one."""
    at = 0
    while leaf >= (count := len(flat_fields(fields[at]))):
        at, leaf = at + 1, leaf - count
    column = columns[at]
    if types.is_struct(column.type):
        own = list(column.type)
        inner = _with_leaf(list(map(column.field, range(len(own)))), own, leaf, new, values)
        column = pyarrow.StructArray.from_arrays(inner, fields=own, mask=column.is_null())
    elif types.is_dictionary(column.type):
        column = _recoded(column, new, values)
    else:
        column = _spliced(column, {row: values[name] for row, name in new.items()})
    return [*columns[:at], column, *columns[at + 1 :]]


def _recoded(column: Any, new: Mapping[int, str], values: Mapping[str, Any]) -> Any:
    """Every batch gains the same values, since an Arrow file has one dictionary for all."""
    words, codes = column.dictionary, {}
    places = {word: place for place, word in enumerate(words.to_pylist())}
    for name, value in values.items():
        if (place := places.setdefault(value[0].as_py(), len(words))) == len(words):
            words = pyarrow.concat_arrays([words, value])
        codes[name] = pyarrow.array([place]).cast(column.type.index_type)
    indices = _spliced(column.indices, {row: codes[name] for row, name in new.items()})
    return pyarrow.DictionaryArray.from_arrays(indices, words, ordered=column.type.ordered)


def _spliced(column: Any, new: Mapping[int, Any]) -> Any:
    pieces, done = [], 0
    for row, value in new.items():
        pieces += [column[done:row], value]
        done = row + 1
    return pyarrow.concat_arrays([*pieces, column[done:]]) if pieces else column
