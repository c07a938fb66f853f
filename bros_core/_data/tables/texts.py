"""A table's text columns, as one row of UTF-8 bytes for each of its rows."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from pyarrow import compute

from bros_core._data.base import limits
from bros_core._data.base.checks import counted
from bros_core._data.base.spool import row_blocks, stacked
from bros_core._data.base.types import TEXT_BREAK
from bros_core._data.files.source import Source
from bros_core._data.tables.stored_rows import StoredRows
from bros_core._data.tables.strings import Cells, lengths, padded

_NARROWEST = 64


class Texts:
    def __init__(self, source: Source, body: StoredRows, keys: Sequence[str]) -> None:
        self._source, self._body = source, body
        self._columns = [body.sheet.layout.others[key] for key in keys]
        self._lengths = np.concatenate([lengths(cells) for cells in self._joined()])

    @property
    def width(self) -> int:
        """The longest text's, but less in a table too long for that."""
        room = max(_NARROWEST, limits.FREE_BYTES // len(self._lengths))
        return min(int(self._lengths.max(initial=1)), limits.MAX_TEXT_BYTES, room)

    def array(self, width: int) -> NDArray[np.uint8]:
        if cut := int((self._lengths > width).sum()):
            self._source.note(f"cut {counted(cut, 'text')} short, to the first {width:,} bytes.")
        parts = (cells[p] for cells in self._joined() for p in row_blocks(len(cells), (width,)))
        return stacked((padded(cells, width) for cells in parts), np.uint8)

    def _joined(self) -> Iterator[Cells]:
        # One long column must leave room for the others.
        share = limits.MAX_TEXT_BYTES // len(self._columns) + 1
        for batch in self._body.batches():
            cut = (compute.utf8_slice_codeunits(batch.columns[c], 0, share) for c in self._columns)
            plain = (compute.replace_substring(cells, TEXT_BREAK, " ") for cells in cut)
            yield compute.binary_join_element_wise(*plain, TEXT_BREAK)
