"""A table's rows. Its files are parsed once, and the cells kept for further passes."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pyarrow
from numpy.typing import NDArray

from bros_core._data.base import limits
from bros_core._data.files.source import Source
from bros_core._data.tables.sheet import Block, Sheet
from bros_core._data.tables.strings import Cells
from bros_core._errors import DataError


class Batch(NamedTuple):
    lines: NDArray[np.int64]
    positions: NDArray[np.int64]
    """Among the rows of data, counting those that are left out."""
    columns: list[Cells]


class StoredRows:
    sheet: Sheet

    def __init__(self, source: Source, blocks: Iterable[Block], stack: ExitStack) -> None:
        spooled = tempfile.SpooledTemporaryFile(limits.IN_MEMORY_BYTES, prefix="bros-")  # noqa: SIM115
        self._file, self._sizes, rows = stack.enter_context(spooled), list[int](), 0
        for lines, columns in blocks:
            batch = pyarrow.record_batch([lines, *columns], names=[""] * (1 + len(columns)))
            self._schema = batch.schema
            self._sizes.append(self._file.write(batch.serialize()))
            source.check_size(rows := rows + len(lines), self._file.tell())
        if not rows:
            raise DataError("there are no rows below the header. Add at least one.")
        self.kept = np.ones(rows, bool)

    def __len__(self) -> int:
        return int(self.kept.sum())

    @property
    def positions(self) -> NDArray[np.int64] | None:
        return None if self.kept.all() else np.flatnonzero(self.kept)

    def batches(self) -> Iterator[Batch]:
        self._file.seek(start := 0)
        for size in self._sizes:
            batch = pyarrow.ipc.read_record_batch(self._file.read(size), self._schema)
            kept = self.kept[start : start + len(batch)]
            positions, start = start + np.flatnonzero(kept), start + len(batch)
            if len(positions):
                lines, *columns = (batch if kept.all() else batch.filter(kept)).columns
                yield Batch(lines.to_numpy(), positions, columns)
