"""Opening a table that may have no labels, and finding the model's columns in it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from bros_core._data.base.checks import listed, name_key, quoted
from bros_core._data.base.types import Column
from bros_core._data.files.source import Source
from bros_core._data.inference.one_column import lone_lines, lone_values
from bros_core._data.tables.footers import data_blocks
from bros_core._data.tables.layout import Row
from bros_core._data.tables.readers.formats import FORMATS, labelled_by
from bros_core._data.tables.sheet import Block, Sheet
from bros_core._data.tables.strings import as_cells, trimmed
from bros_core._errors import DataError, NoLabelColumnError

_TYPED_BY_HAND = ("csv", "xlsx")
_BLOCK_CELLS = 2**16


def open_new(
    source: Source, kind: str, stack: ExitStack, needed: Sequence[str], trained: Sequence[Column]
) -> Sheet:
    """It has all the `needed` columns, the first of which shows where its header is."""
    by_order = source.options.header is False and kind in _TYPED_BY_HAND
    if kind == "csv" and len(needed) == 1 and (sheet := lone_lines(source, needed[0])):
        return sheet
    try:
        sheet = FORMATS[kind](labelled_by(source, "1" if by_order else needed[0]), stack)
    except NoLabelColumnError as error:
        raise _lacking(needed, error.choices) from None
    except DataError as error:
        if f"the one column {quoted(needed[0])}".casefold() in str(error).casefold():
            if kind != "csv" and len(needed) == 1:
                return lone_values(source, kind, needed[0], stack)
            raise _lacking(needed, needed[:1]) from None
        if "the one column" in str(error):
            raise _lacking(needed, ()) from None
        raise DataError(str(error).replace("the label column", quoted(needed[0]))) from None
    if by_order:
        names = _in_order(len(sheet.layout.names), trained)
        sheet = replace(sheet, layout=replace(sheet.layout, names=names))
    if not set(map(name_key, needed)) <= set(map(name_key, sheet.layout.names)):
        raise _lacking(needed, sheet.layout.names)
    return sheet


def new_blocks(sheet: Sheet, kind: str, label: int | None, source: Source) -> Iterator[Block]:
    """Only a table that is typed by hand has notes and totals. In others, every row counts."""
    if kind in _TYPED_BY_HAND and len(sheet.layout.names) > 1:
        layout = sheet.layout if label is None else replace(sheet.layout, label=label)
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
