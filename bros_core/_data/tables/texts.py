"""A table's text columns, as one row of UTF-8 bytes for each of its rows."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from pyarrow import compute

from bros_core._data.base import limits
from bros_core._data.base.checks import counted
from bros_core._data.base.spool import Spool, row_blocks, stacked
from bros_core._data.base.types import TEXT_BREAK
from bros_core._data.files.source import Source
from bros_core._data.tables.stored_rows import Batch, StoredRows
from bros_core._data.tables.strings import Cells, joined, lengths, padded, shortened

_NARROWEST = 64


class Texts:
    def __init__(self, source: Source, body: StoredRows, keys: Sequence[str]) -> None:
        self._source, self._body = source, body
        self._columns = [body.sheet.layout.others[key] for key in keys]
        read, whole = [], []
        for batch in body.batches():
            read.append(lengths(self._read(batch)))
            whole.append(sum(lengths(batch.columns[c]) + 1 for c in self._columns))
        self._lengths, self._whole_lengths = np.concatenate(read), np.concatenate(whole) - 1

    @property
    def width(self) -> int:
        """The longest text's, but less in a table too long for that."""
        room = max(_NARROWEST, limits.FREE_BYTES // len(self._lengths))
        return min(int(self._lengths.max(initial=1)), limits.MAX_TEXT_BYTES, room)

    def array(self, width: int) -> NDArray[np.uint8]:
        if cut := int(self._is_cut(width).sum()):
            self._source.note(f"cut {counted(cut, 'text')} short, to the first {width:,} bytes.")
        texts = map(self._read, self._body.batches())
        parts = (cells[p] for cells in texts for p in row_blocks(len(cells), (width,)))
        return stacked((padded(cells, width) for cells in parts), np.uint8)

    def whole(self, width: int) -> tuple[NDArray[np.uint8], NDArray[np.int64]] | tuple[None, None]:
        """A split's `texts` and `spans`, for the rows that `array` cuts."""
        if not (is_cut := self._is_cut(width)).any():
            return None, None
        spool, sizes, start = Spool(), np.zeros(len(is_cut), np.int64), 0
        for batch in self._body.batches():
            rows = np.flatnonzero(is_cut[start : start + len(batch.lines)])
            columns = (batch.columns[c].take(rows) for c in self._columns)
            cells = _join(shortened(each, limits.MAX_SHOWN_TEXT) for each in columns)
            spool.write(joined(cells))
            sizes[start + rows] = lengths(cells)
            start += len(batch.lines)
        ends = sizes.cumsum()
        return spool.array(np.uint8), np.column_stack([ends - sizes, ends])

    def _is_cut(self, width: int) -> NDArray[np.bool_]:
        return (self._lengths > width) | (self._lengths < self._whole_lengths)

    def _read(self, batch: Batch) -> Cells:
        # One long column must leave room for the others.
        share = limits.MAX_TEXT_BYTES // len(self._columns) + 1
        return _join(
            compute.utf8_slice_codeunits(batch.columns[c], 0, share) for c in self._columns
        )


def _join(columns: Iterable[Cells]) -> Cells:
    plain = (compute.replace_substring(cells, TEXT_BREAK, " ") for cells in columns)
    return compute.binary_join_element_wise(*plain, TEXT_BREAK)
