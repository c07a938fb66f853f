"""Rows of text that are kept whole, as a pool to choose from."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bros_core._data.base.checks import listed, located, name_key
from bros_core._data.base.spool import Spool
from bros_core._data.base.types import Lines, RowsData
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
