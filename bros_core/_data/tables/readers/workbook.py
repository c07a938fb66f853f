"""Excel workbooks. A formula counts as the value that was saved with it."""

import json
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, islice
from typing import Any

from bros_core._data.base import limits
from bros_core._data.base.checks import listed, name_key, quoted
from bros_core._data.base.types import CUT_MARK
from bros_core._data.files.archives import check_zip_member
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Key, Row
from bros_core._data.tables.sheet import MAX_CELL_LENGTH, LongCells, Sheet
from bros_core._errors import DataError, is_disk_full

_EXCEL_ROWS = 2**20


def open_workbook(source: Source, key: Key, stack: ExitStack) -> Sheet:
    import openpyxl

    # Parsing the XML is slow, so it is done once, into a file.
    copy = stack.enter_context(tempfile.TemporaryFile(prefix="bros-"))  # noqa: SIM115
    with _undamaged(), source.path.open("rb") as file:
        _check_size(source)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            part, header, below = _choose_sheet(book.worksheets, key, source)
            typed = set(range(width := len(header[1])))
            for count, (line, cells) in enumerate(below):
                typed.difference_update(n for n, cell in enumerate(cells) if _is_text_number(cell))
                copy.write(json.dumps([line, cells]).encode() + b"\n")
                source.check_size(count, copy.tell())

    def rows() -> Iterator[Row]:
        copy.seek(0)
        for line, cells in map(json.loads, copy):
            yield line, cells + [""] * (width - len(cells))

    columns = layout.assign_columns(header, key, source.options, "row")
    return Sheet(columns, rows, typed=typed, part=part)


class _Typed(str):
    """The text of a cell that was not stored as text."""


def _as_text(value: object, long_cells: LongCells) -> str:
    if not isinstance(value, str):
        return "" if value is None else _Typed(value)
    if len(value) <= MAX_CELL_LENGTH:
        return value
    most = long_cells.allowed(min(len(value), limits.MAX_SHOWN_TEXT))
    return value[:most] + CUT_MARK * (len(value) > most)


def _is_text_number(cell: str) -> bool:
    return not isinstance(cell, _Typed) and any(map(str.isdigit, cell.removeprefix("#DIV/0")))


def _check_size(source: Source) -> None:
    with zipfile.ZipFile(source.path) as archive:
        for info in archive.infolist():
            check_zip_member(info)
            # Only the sheets are streamed.
            is_held = info.filename.endswith((".xml", ".rels")) and "sheets/" not in info.filename
            if is_held and info.file_size > limits.MAX_MEMBER_BYTES:
                raise DataError("the workbook has too much text. Save it as CSV.")
        source.check_size(0, sum(info.file_size for info in archive.infolist()))


def _choose_sheet(sheets: list[Any], key: Key, source: Source) -> tuple[str, Row, Iterator[Row]]:
    wanted = source.options.sheet
    named = [sheet for sheet in sheets if wanted and name_key(sheet.title) == name_key(wanted)]
    if wanted and not named and source.split == "train":
        titles = listed([sheet.title for sheet in sheets])
        raise DataError(f"no sheet is named {quoted(wanted)}. The sheets are {titles}.")
    readings, found = [], {}
    for sheet in named or [sheet for sheet in sheets if sheet.sheet_state == "visible"]:
        rows = _rows(sheet)
        readings.append(first := list(islice(rows, layout.MAX_TITLE_ROWS + 1)))
        if header := layout.find_header(first, key, source.options):
            below = chain([row for row in first if row[0] > header[0]], rows)
            found[sheet.title] = sheet._worksheet_path, header, below
    if not found:
        raise layout.no_header(readings, key, source.options, "row")
    if len(found) > 1:
        column = quoted(key.name) if key.alone else "the label column"
        raise DataError(f"the sheets {listed(list(found))} all have {column}. Set sheet.")
    return found.popitem()[1]


def _rows(sheet: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    long_cells = LongCells()
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _EXCEL_ROWS:
            raise DataError(f"a sheet has more than {_EXCEL_ROWS:,} rows. Save it as CSV.")
        cells = [_as_text(value, long_cells) for value in values]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield line, cells


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        # openpyxl warns of styles and extensions that it would lose in saving.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            yield
    except Exception as error:  # It has no error type of its own.
        if isinstance(error, DataError) or is_disk_full(error):
            raise
        raise DataError("the workbook is damaged. Open it and save it again.") from error
