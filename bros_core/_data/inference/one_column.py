"""A table of one column, such as texts without labels. A training table always has two."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice

from bros_core._data.base.checks import name_key
from bros_core._data.files.decoding import as_text, choose_encoding, decoded_lines
from bros_core._data.files.source import Source
from bros_core._data.tables.layout import MAX_TITLE_ROWS, Layout, Row
from bros_core._data.tables.readers.objects import cell_text
from bros_core._data.tables.readers.parsing import Parser, split_rows
from bros_core._data.tables.sheet import Block, Sheet
from bros_core._data.text.records import read_records
from bros_core._data.text.rows import value_of

# A comma in the only column parts nothing, so the rows are split at what they do not hold.
_NO_DELIMITER = "\x1f"


def lone_lines(source: Source, name: str) -> Sheet | None:
    """None if the text file has other columns, or another."""
    with source.path.open("rb") as file:
        encoding = choose_encoding(file, source.options.encoding, source.note)
    with closing(decoded_lines(source.path.open("rb"), encoding)) as lines:
        first = list(islice(lines, 100))
    if source.options.header is False:
        widths = ({len(cells) for _, cells in split_rows(first, mark)} for mark in ",;\t|")
        header = None if any(len(each) == 1 and each != {1} for each in widths) else 0
    else:
        key, top = name_key(name), enumerate(first[: MAX_TITLE_ROWS + 1], 1)
        cut = ((line, re.split("[,;\t|]", text.replace('"', ""))) for line, text in top)
        line, cells = next((row for row in cut if key in map(name_key, row[1])), (0, []))
        header = line if len(cells) == 1 else None
    if header is None:
        return None

    def rows() -> Iterator[Row]:
        with as_text(source.path.open("rb"), encoding) as text:
            for item in Parser(text, encoding, _NO_DELIMITER, 1, source.note).below(header):
                # A block would keep its blank lines.
                yield from item.rows() if isinstance(item, Block) else [item]

    return Sheet(_layout(name), rows, unit="line")


def lone_values(source: Source, kind: str, name: str, stack: ExitStack) -> Sheet:
    """Of a workbook or records that are known to have just this column."""
    if kind == "xlsx":
        values = _in_workbook(source, name, stack)
    else:
        values = [value_of(record.fields, name) for record in read_records(source, kind)]
    typed = () if any(isinstance(value, str) for value in values) else (0,)
    numbered = enumerate(values, 1 + (kind == "xlsx"))
    return Sheet(_layout(name), lambda: ((n, [cell_text(v)]) for n, v in numbered), typed=typed)


def _in_workbook(source: Source, name: str, stack: ExitStack) -> list[object]:
    import openpyxl

    file = stack.enter_context(source.path.open("rb"))
    with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
        wanted = source.options.sheet
        for sheet in book.worksheets:
            if not wanted or name_key(sheet.title) == name_key(wanted):
                sheet.reset_dimensions()
                cells = (c for row in sheet.iter_rows(values_only=True) for c in row)
                filled: list[object] = [cell for cell in cells if cell is not None]
                top = [name_key(str(cell)) for cell in filled[: MAX_TITLE_ROWS + 1]]
                if name_key(name) in top:
                    return filled[top.index(name_key(name)) + 1 :]
    return []


def _layout(name: str) -> Layout:
    return Layout(1, [name], 0, None, None, [], {})
