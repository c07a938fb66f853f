"""Opening a table that may have no labels, and finding the model's columns in it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from bros_core._data.base.checks import listed, name_key
from bros_core._data.base.types import Column
from bros_core._data.files.source import Source
from bros_core._data.tables.footers import data_blocks
from bros_core._data.tables.layout import Key, Row
from bros_core._data.tables.readers.formats import FORMATS
from bros_core._data.tables.sheet import Block, Sheet
from bros_core._data.tables.strings import as_cells, trimmed
from bros_core._errors import DataError, NoColumnError

_TYPED_BY_HAND = ("csv", "xlsx")
_BLOCK_CELLS = 2**16


def open_new(
    source: Source, kind: str, stack: ExitStack, needed: Sequence[str], trained: Sequence[Column]
) -> Sheet:
    """It has all the `needed` columns, the first of which shows where its header is."""
    by_order = source.options.header is False and kind in _TYPED_BY_HAND
    try:
        sheet = FORMATS[kind](source, Key("1" if by_order else needed[0], alone=True), stack)
    except NoColumnError as error:
        raise _lacking(needed, error.choices) from None
    if by_order:
        is_lone = len(sheet.layout.names) == len(needed) == 1
        names = list(needed) if is_lone else _in_order(len(sheet.layout.names), trained)
        sheet = replace(sheet, layout=replace(sheet.layout, names=names))
    if not set(map(name_key, needed)) <= set(map(name_key, sheet.layout.names)):
        raise _lacking(needed, sheet.layout.names)
    return sheet


def new_blocks(sheet: Sheet, kind: str, label: int | None, source: Source) -> Iterator[Block]:
    """Only a table that is typed by hand has notes and totals. In others, every row counts."""
    if kind in _TYPED_BY_HAND and len(sheet.layout.names) > 1:
        layout = sheet.layout if label is None else replace(sheet.layout, key=label)
        yield from data_blocks(replace(sheet, layout=layout), source.note)
        return
    size, rows = 1 + _BLOCK_CELLS // len(sheet.layout.names), list[Row]()
    for item in sheet.rows():
        if rows and (isinstance(item, Block) or len(rows) == size):
            yield _block(rows)
            rows = []
        if isinstance(item, Block):
            yield item._replace(columns=list(map(trimmed, item.columns)))
        else:
            rows.append(item)
    if rows:
        yield _block(rows)


def _block(rows: list[Row]) -> Block:
    columns = zip(*(cells for _, cells in rows), strict=False)
    return Block(np.array([line for line, _ in rows]), [trimmed(as_cells(c)) for c in columns])


def _in_order(width: int, trained: Sequence[Column]) -> list[str]:
    names = [c.name for c in trained if c.kind != "label" or width == len(trained)]
    if len(names) != width:
        raise DataError(
            f"it has {width} columns and no header. It needs the training data's "
            f"{len(names)} in their order, with or without the label. If it has a header, set "
            "header to true."
        )
    return names


def _lacking(needed: Sequence[str], found: Sequence[str]) -> DataError:
    keys = set(map(name_key, found))
    missing = [name for name in needed if name_key(name) not in keys] or needed[:1]
    return DataError(
        f"it has no column {listed(missing)}, which the model was trained on. "
        + (f"Its columns are {listed(list(filter(None, found)), 30)}. " if found else "")
        + "Add it, with empty cells where the value is not known."
    )
