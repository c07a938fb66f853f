"""Rows of text that are kept whole, as a pool to choose from."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bros_core._data.base.checks import listed, located
from bros_core._data.base.spool import Spool
from bros_core._data.base.types import Lines, RowsData
from bros_core._data.files.source import Source
from bros_core._data.text.fields import key_of, parsed, value_of
from bros_core._data.text.forms import NAMES, EmptyRowError, learnable_sample
from bros_core._data.text.records import Record
from bros_core._data.text.tally import Tally
from bros_core._errors import DataError

Given = Sequence[tuple[Source, Iterator[Record]]]
_SAMPLED_ROWS, _LONGEST_TAG = 1000, 40


class LineWriter:
    def __init__(self) -> None:
        self.content, self._ends = Spool(), Spool()

    def write(self, line: str) -> None:
        self.content.write(line.encode(errors="backslashreplace"))
        self._ends.write_integer(self.content.size)

    def lines(self, positions: Any = None) -> Lines:
        return Lines(self.content.array(np.uint8), self._ends.array(np.int64), positions)


def no_text(first: EmptyRowError | None) -> DataError:
    if first:
        return DataError(f"{first} No row has any text to learn.")
    return DataError("the file has no text. It needs at least one row.")


def read_rows(given: Given) -> RowsData:
    splits: dict[str, Any] = {}
    train = given[0][0]
    id_field = train.options.id_column
    for source, records in given:
        with located(source.split):
            splits[source.split] = _read_split(source, records, id_field)
    if not train.options.rows and (tags := tags_of(splits["train"])):
        train.note(
            f"it is read as rows to choose from. If {listed(tags, 4)} holds labels, set "
            "label_column to it. If it names sources to mix, set domain_column."
        )
    return RowsData(**splits, id_field=id_field or "id", notes=tuple(train.notes))


def _read_split(source: Source, records: Iterator[Record], id_field: str | None) -> Lines:
    writer, positions, tally = LineWriter(), Spool(), Tally(source)
    known = [key_of(id_field or "id")]
    first: EmptyRowError | None = None
    for position, (place, fields, line) in enumerate(records):
        try:
            with located(place):
                sample = learnable_sample(fields, known)
                if id_field and source.split == "train" and value_of(fields, id_field) is None:
                    raise DataError(f"it has no {id_field}, but {listed(list(fields))}.")
        except EmptyRowError as error:
            first = first or error
            tally.left_out("row", f"in which {error.reason}", place)
            continue
        for reason in sample.unread:
            tally.remark("row", f"in which {reason}", place)
        writer.write(line)
        positions.write_integer(position)
        source.check_size(position + 1, writer.content.size)
    if not writer.content.size:
        raise no_text(first)
    tally.report()
    return writer.lines(positions.array(np.int64) if first else None)


def tags_of(lines: Lines) -> list[str]:
    """The fields that divide the rows into a few groups."""
    rows = np.linspace(0, len(lines) - 1, min(len(lines), _SAMPLED_ROWS)).astype(int)
    values: dict[str, list[Any]] = defaultdict(list)
    for record in (json.loads(lines[row]) for row in rows):
        for name, value in record.items():
            inner = own if isinstance(own := parsed(value), dict) else {"": value}
            for key, each in inner.items():
                values[f"{name}.{key}" if key else name].append(each)
    return [
        name
        for name, own in values.items()
        if len(own) == len(rows)
        and all(isinstance(v, str | int) and len(str(v)) <= _LONGEST_TAG for v in own)
        and 1 < len(set(own)) <= len(own) / 4
        and key_of(name) not in NAMES
    ]
