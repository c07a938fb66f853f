"""A table's labelled rows. Its files are parsed once, and the cells kept for further passes."""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow
from numpy.typing import NDArray

from bros_core._data.base import limits
from bros_core._data.base.checks import counted, listed, located, name_key
from bros_core._data.files.source import Shard, Source
from bros_core._data.tables.footers import data_blocks
from bros_core._data.tables.labels import LabelReader
from bros_core._data.tables.readers.formats import open_sheet
from bros_core._data.tables.sheet import FILE_LINES, Block, Sheet
from bros_core._data.tables.strings import Cells
from bros_core._errors import DataError, UnlabelledError


class Batch(NamedTuple):
    lines: NDArray[np.int64]
    positions: NDArray[np.int64]
    """Among the rows of data, counting those without a label."""
    columns: list[Cells]


class Body:
    sheet: Sheet

    def __init__(
        self, source: Source, kind: str, stack: ExitStack, classes: Collection[str] = ()
    ) -> None:
        """`classes` are train's, if this is another split."""
        spooled = tempfile.SpooledTemporaryFile(limits.IN_MEMORY_BYTES, prefix="bros-")  # noqa: SIM115
        self._file, self._sizes = stack.enter_context(spooled), list[int]()
        self.sheets: list[Sheet] = []
        """Of each file. Their rows cannot be read again."""
        labels, rows = LabelReader(), 0
        for lines, columns in self._blocks(source, kind):
            labels.add(lines, columns[self.sheet.layout.label])
            batch = pyarrow.record_batch([lines, *columns], names=[""] * (1 + len(columns)))
            self._schema = batch.schema
            self._sizes.append(self._file.write(batch.serialize()))
            source.check_size(rows := rows + len(lines), self._file.tell())
        if not rows:
            raise DataError("there are no rows below the header. Add at least one.")
        self.labels, self._kept, first = labels.finish(self.sheet, source.options, classes)
        self.positions = None if self._kept.all() else np.flatnonzero(self._kept)
        if self.positions is not None:
            if not len(self.positions):
                raise UnlabelledError(f"{first.place}: the label is empty, as are all the others.")
            count = counted(rows - len(self.positions), "row")
            marks = f" {listed(first.marks)} stood for none. Rename it if it is a class."
            source.note(
                f"left out {count} without a label, starting at {first.place}."
                + marks * bool(first.marks)
            )

    def batches(self) -> Iterator[Batch]:
        self._file.seek(start := 0)
        for size in self._sizes:
            batch = pyarrow.ipc.read_record_batch(self._file.read(size), self._schema)
            kept = self._kept[start : start + len(batch)]
            positions, start = start + np.flatnonzero(kept), start + len(batch)
            if len(positions):
                lines, *columns = (batch if kept.all() else batch.filter(kept)).columns
                yield Batch(lines.to_numpy(), positions, columns)

    def _blocks(self, source: Source, kind: str) -> Iterator[Block]:
        shards = source.shards or [Shard("", source.path)]
        for number, shard in enumerate(shards):
            with located(shard.name), ExitStack() as stack:
                sheet = open_sheet(replace(source, path=shard.path, shards=[shard]), kind, stack)
                if not number:
                    self.sheet = replace(sheet, files=[shard.name for shard in shards])
                self.sheets.append(replace(sheet, rows=partial(iter, ())))
                order = _order(sheet, self.sheet)
                for lines, columns in data_blocks(sheet, source.note):
                    yield Block(lines + number * FILE_LINES, [columns[at] for at in order])


def _order(sheet: Sheet, first: Sheet) -> list[int]:
    """Where each column of the first file is in this one."""
    ours, theirs = (list(map(name_key, each.layout.names)) for each in (sheet, first))
    if ours == theirs:
        return list(range(len(ours)))
    if sorted(ours) != sorted(theirs):
        differing = listed(sorted(set(ours) ^ set(theirs)))
        raise DataError(f"its columns differ from those of {first.files[0]} in {differing}.")
    return list(map({key: place for place, key in enumerate(ours)}.__getitem__, theirs))
