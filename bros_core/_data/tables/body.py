"""A table's rows of data, without the notes, totals and repeated headers among them."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from bros_core._data.base.checks import counted, name_key, quoted
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.layout import Row, filled
from bros_core._data.tables.sheet import Sheet
from bros_core._errors import DataError

_BATCH_CELLS = 2**17
# More rows than this at once keep the garbage collector busy, and take half as long again.
_BATCH_ROWS = 512
_MAX_FOOTER_ROWS = 20
_NO_LABEL = {"", "nan", "NaN", "#N/A", "<NA>"}
_TOTAL = re.compile(r"(?i)\s*((grand )?totals?|sum):?\s*")


class Batch(NamedTuple):
    lines: tuple[int, ...]
    positions: tuple[int, ...]
    """Among the rows of data, counting those without a label."""
    columns: list[tuple[str, ...]]


def batches(sheet: Sheet, note: Callable[[str], None]) -> Iterator[Batch]:
    rows = _labelled(sheet, note)
    size = min(max(16, _BATCH_CELLS // len(sheet.layout.names)), _BATCH_ROWS)
    while batch := list(islice(rows, size)):
        lines, positions, cells = zip(*batch, strict=True)
        # A row may end in empty cells that the header lacks.
        yield Batch(lines, positions, list(zip(*cells, strict=False)))


def _labelled(sheet: Sheet, note: Callable[[str], None]) -> Iterator[tuple[int, int, list[str]]]:
    first, count, position = 0, 0, -1
    for position, (line, cells) in enumerate(_data_rows(sheet, note)):
        if cells[sheet.layout.label].strip() in _NO_LABEL:
            first, count = first or line, count + 1
        else:
            yield line, position, cells
    if position < 0:
        raise DataError("there are no rows below the header. Add at least one.")
    place = sheet.place(first, sheet.layout.label)
    if count > position:
        raise DataError(f"{place}: the label is empty, as are all the others.")
    if count:
        note(f"left out {counted(count, 'row')} without a label, starting at {place}.")


def _data_rows(sheet: Sheet, note: Callable[[str], None]) -> Iterator[Row]:
    layout = sheet.layout
    label_key, header = name_key(layout.names[layout.label]), _keys(layout.names)
    named_width = max(column for column, name in enumerate(layout.names) if name) + 1
    caption_columns = {0, layout.label, layout.id or 0}
    # Rows that are data if other data follows them, or their text has been data before.
    held: list[Row] = []
    seen: set[str] = set()
    for row in sheet.rows():
        cells = row[1]
        whole = len(cells) >= named_width
        if whole and cells[layout.label].strip().casefold() == label_key and _keys(cells) == header:
            continue
        captions = [cells[column] for column in caption_columns] if whole else cells[:1]
        held.append(row)
        marks = list(filter(_TOTAL.fullmatch, captions)) or _remark(cells, named_width)
        if not seen.issuperset(marks) and len(held) < _MAX_FOOTER_ROWS:
            continue
        for each in held:
            _check_width(sheet, each, named_width)
            yield each
            seen.add(each[1][layout.label])
        if len(held) > 1:
            seen.update(cell for _, cells in held for cell in cells if _TOTAL.fullmatch(cell))
        held.clear()
    for line, cells in held:
        note(f"left out {sheet.unit} {line}, {quoted(filled(cells)[0])}, as a total or a note.")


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
