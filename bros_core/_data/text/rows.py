"""Rows of text that are kept whole: a pool to choose from, or texts with labels."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bros_core._data.arrays.labelled import RawSplit, join_splits
from bros_core._data.arrays.labels import labels_from_array
from bros_core._data.base import limits
from bros_core._data.base.checks import clean_name, counted, listed, located, name_key
from bros_core._data.base.spool import Spool, row_blocks, stacked
from bros_core._data.base.types import Column, LabelledData, Lines, RowsData
from bros_core._data.files.source import Source
from bros_core._data.text.records import Record
from bros_core._data.text.turns import read_sample
from bros_core._errors import DataError

Given = Sequence[tuple[Source, Iterator[Record]]]


def value_of(record: dict[str, Any], name: str) -> Any:
    return next((v for key, v in record.items() if name_key(key) == name_key(name)), None)


def read_rows(given: Given) -> RowsData:
    splits: dict[str, Any] = {}
    id_field = given[0][0].options.id_column

    def checked(records: Iterator[Record], needs_id: bool) -> Iterator[str]:
        for record in records:
            with located(record.place):
                read_sample(record.fields)
                if needs_id and value_of(record.fields, id_field or "") is None:
                    raise DataError(f"it has no {id_field}, but {listed(list(record.fields))}.")
            yield record.line

    for source, records in given:
        with located(source.split):
            needs_id = bool(id_field) and source.split == "train"
            splits[source.split] = _joined(source, checked(records, needs_id))
    return RowsData(**splits, id_field=id_field or "id", notes=tuple(source.notes))


def _joined(source: Source, texts: Iterable[str]) -> Lines:
    content, ends = Spool(), Spool()
    for rows, text in enumerate(texts, 1):
        content.write(text.encode(errors="backslashreplace"))
        ends.write(np.int64(content.size).tobytes())
        source.check_size(rows, content.size)
    if not content.size:
        raise DataError("the file has no text. It needs at least one row.")
    return Lines(content.array(np.uint8), ends.array(np.int64))


def read_labelled_text(given: Given) -> LabelledData:
    """Each text becomes a row of UTF-8 bytes, filled up with zeros."""
    options, read = given[0][0].options, {}
    label, key = options.label_column or "label", options.id_column or "id"

    def texts(records: Iterator[Record], labels: list[str], ids: list[Any]) -> Iterator[str]:
        for place, fields, _ in records:
            with located(place):
                if (value := value_of(fields, label)) is None or isinstance(value, list | dict):
                    raise DataError(f"it needs one value in {label}. Fill it in or remove the row.")
                labels.append(clean_name(str(value), "the label"))
                found = value_of(fields, key)
                ids.append(None if found is None else clean_name(str(found), "the id"))
                yield read_sample(fields).text

    for source, records in given:
        labels: list[str] = []
        ids: list[Any] = []
        with located(source.split):
            lines = _joined(source, texts(records, labels, ids))
            named = None if None in ids else np.array(ids)
            read[source.split] = source, lines, labels_from_array(np.array(labels)), named
    longest = max(np.diff(lines.ends, prepend=0).max() for _, lines, _, _ in read.values())
    width = min(int(longest), limits.MAX_TEXT_BYTES)
    raw = {
        name: RawSplit(_padded(source, lines, width), classes, ids)
        for name, (source, lines, classes, ids) in read.items()
    }
    columns = Column(name="text", kind="text"), Column(name=label, kind="label")
    return replace(join_splits(raw), columns=columns, notes=tuple(source.notes))


def _padded(source: Source, lines: Lines, width: int) -> Any:
    source.check_size(len(lines), len(lines) * width)
    if cut := int((np.diff(lines.ends, prepend=0) > width).sum()):
        source.note(f"cut {counted(cut, 'text')} short, to the first {width:,} bytes.")
    blocks = (range(*part.indices(len(lines))) for part in row_blocks(len(lines), (width,)))
    texts = (np.array([lines[row].encode() for row in rows], f"S{width}") for rows in blocks)
    return stacked((block.view(np.uint8).reshape(-1, width) for block in texts), np.uint8)
