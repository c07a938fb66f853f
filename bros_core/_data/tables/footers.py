"""Telling a table's rows of data from the notes, totals and repeated headers among them."""

import re
from collections.abc import Callable, Iterator

import numpy as np
from pyarrow import compute

from bros_core._data.base.checks import name_key, quoted
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.layout import Row, filled
from bros_core._data.tables.sheet import Block, Sheet
from bros_core._data.tables.strings import as_cells, joined, lengths, trimmed
from bros_core._errors import DataError

_BLOCK_CELLS = 2**19
# More rows than this at once keep the garbage collector busy.
_BLOCK_ROWS = 2048
_MAX_FOOTER_ROWS = 20
_TOTAL = re.compile(r"(?i)\s*((grand )?totals?|sum):?\s*")


def data_blocks(sheet: Sheet, note: Callable[[str], None]) -> Iterator[Block]:
    """With their cells trimmed."""
    width = len(sheet.layout.names)
    size, rows = min(max(128, _BLOCK_CELLS // width), _BLOCK_ROWS), list[Row]()

    def gathered() -> Iterator[Block]:
        if rows:
            # A row may end in empty cells that the header lacks, or lack those that it has.
            cells = ((row + [""] * (width - len(row)))[:width] for _, row in rows)
            columns = [trimmed(as_cells(column)) for column in zip(*cells, strict=True)]
            yield Block(np.array([line for line, _ in rows]), columns)
            rows.clear()

    for item in _Sieve(sheet).data(note):
        if isinstance(item, Block) or len(rows) == size:
            yield from gathered()
        if isinstance(item, Block):
            yield item
        else:
            rows.append(item)
    yield from gathered()


class _Sieve:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, layout = sheet, sheet.layout
        self._key, self._header = layout.key, _keys(layout.names)
        self._key_name = name_key(layout.names[layout.key])
        self._width = max(column for column, name in enumerate(layout.names) if name) + 1
        self._captions = {0, layout.key, layout.id or 0}
        self._held: list[Row] = []
        """Rows that are data if other data follows them, or their text has been data before."""
        self._seen: set[str] = set()

    def data(self, note: Callable[[str], None]) -> Iterator[Row | Block]:
        for item in self._sheet.rows():
            if not isinstance(item, Block):
                yield from self._sift(item)
            elif self._is_all_data(block := item._replace(columns=[*map(trimmed, item.columns)])):
                yield from self._release()
                yield block
            else:
                for row in block.rows():
                    yield from self._sift(row)
        for line, cells in self._held:
            first = quoted(filled(cells)[0])
            note(f"left out {self._sheet.at(line)}, {first}, as a total or a note.")

    def _is_all_data(self, block: Block) -> bool:
        """Whether `_sift` would pass every row."""
        columns = block.columns
        labels = columns[self._key].unique().to_pylist()
        if any(label.casefold() == self._key_name for label in labels):
            return False
        if any(joined(columns[column]) for column in self._sheet.layout.nameless):
            return False
        for cells in (columns[column] for column in self._captions):
            worded = b"total" in (content := joined(cells).lower()) or b"sum" in content
            if worded and compute.match_substring_regex(cells, f"^({_TOTAL.pattern})$").true_count:
                return False
        counts = np.zeros(len(block.lines), int)
        for cells in columns:
            counts += lengths(cells) > 0
            if counts.min() > 1:
                self._seen.update(labels)
                return True
        return False

    def _sift(self, row: Row) -> Iterator[Row]:
        cells = row[1]
        whole = len(cells) >= self._width
        named = whole and cells[self._key].strip().casefold() == self._key_name
        if named and _keys(cells) == self._header:
            return
        captions = [cells[column] for column in self._captions] if whole else cells[:1]
        self._held.append(row)
        marks = list(filter(_TOTAL.fullmatch, captions)) or _remark(cells, self._width)
        if self._seen.issuperset(marks) or len(self._held) >= _MAX_FOOTER_ROWS:
            yield from self._release()

    def _release(self) -> Iterator[Row]:
        held, self._held = self._held, []
        for row in held:
            _check_width(self._sheet, row, self._width)
            yield row
            self._seen.add(row[1][self._key])
        if len(held) > 1:
            self._seen.update(cell for _, cells in held for cell in cells if _TOTAL.fullmatch(cell))


def _keys(cells: list[str]) -> list[str]:
    return list(map(name_key, filled(cells)))


def _remark(cells: list[str], width: int) -> list[str]:
    """The row's text, if it is all alone."""
    if len(cells) > 2 and cells[1] and cells[2]:
        return []
    texts = [cell for cell in cells if cell.strip()]
    alone = len(texts) == 1 and (width > 2 or len(cells) < 2)
    return texts if alone and read_cell(texts[0]).kind == "word" else []


def _check_width(sheet: Sheet, row: Row, named_width: int) -> None:
    (line, cells), layout = row, sheet.layout
    width = len(layout.names)
    spills = len(cells) > width and any(map(str.strip, cells[width:]))
    if sheet.delimiter and (spills or len(cells) < named_width):
        raise DataError(
            f"line {line} has {len(cells)} cells, starting with {quoted(cells[0])}, but the header "
            f"on line {layout.header_line} has {width}. Remove notes from the table, and quote any "
            f"value that holds {sheet.delimiter!r}."
        )
    for column in [*layout.nameless, *range(width, len(cells))] if spills else layout.nameless:
        if column < len(cells) and cells[column].strip():
            raise DataError(
                f"{sheet.unit} {line}: column {column + 1} holds {quoted(cells[column])} but has "
                "no name in the header. Name it or remove it."
            )
