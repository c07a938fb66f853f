"""Splitting delimited text into cells.

pyarrow takes each stretch in which every line is one whole row. Python takes the others, since it
can say which line is at fault.
"""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import IO

import numpy as np
import pyarrow
from pyarrow import csv as arrow_csv

from bros_core._data.base import limits
from bros_core._data.base.checks import quoted
from bros_core._data.files.decoding import checked_line, is_plain
from bros_core._data.tables.layout import Row
from bros_core._data.tables.sheet import Block
from bros_core._errors import DataError

_STRETCH, _COLUMN_BYTES = 2**21, 2**11
_END = "\0"


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank."""
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield line, cells
            line = 1 + reader.line_num
    except csv.Error as error:
        raise DataError(f"line {line}: {error}. Look for a quote that is not closed.") from None


class Parser:
    def __init__(
        self, text: IO[str], encoding: str, delimiter: str, width: int, note: Callable[[str], None]
    ) -> None:
        self._text, self._encoding, self._delimiter, self._width = text, encoding, delimiter, width
        self._note, self._noted = note, False
        # Each block costs some calls for each column, so a wide table needs long ones.
        self._stretch = max(_STRETCH, _COLUMN_BYTES * width)
        self._waiting: deque[str] = deque()
        self._taken = 0
        """Lines so far."""

    def below(self, header_line: int) -> Iterator[Row | Block]:
        while self._taken < header_line and self._row():
            pass
        while True:
            while self._waiting:
                if (row := self._row()) and any(map(str.strip, row[1])):
                    yield row
            if not (stretch := self._text.read(self._stretch) + self._read_line()):
                return
            if block := self._block(stretch):
                self._taken += stretch.count("\n")
                yield block
            else:
                *whole, rest = stretch.split("\n")
                self._waiting.extend([line + "\n" for line in whole] + [rest] * bool(rest))

    def _block(self, stretch: str) -> Block | None:
        content = stretch.rstrip("\n")
        if not content or not is_plain(content):
            return None
        most = limits.MAX_LINE_LENGTH
        if len(content) > most and max(map(len, content.split("\n"))) > most:
            return None
        # pyarrow would not skip the spaces before a quote.
        if ' "' in content and re.search(f'[{self._delimiter}\n] +"', f"\n{content}"):
            return None
        names, encoded = list(map(str, range(self._width))), f"{content}\n".encode()
        try:
            table = arrow_csv.read_csv(
                pyarrow.py_buffer(encoded),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(encoded) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=dict.fromkeys(names, pyarrow.string())
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        if len(table) != encoded.count(b"\n") or "\n" in columns[-1][-1].as_py():
            return None
        return Block(self._taken + 1 + np.arange(len(table)), columns)

    def _read_line(self) -> str:
        return self._text.readline(limits.MAX_LINE_LENGTH + 1)

    def _line(self) -> str:
        """Empty at the end."""
        line = self._waiting.popleft() if self._waiting else self._read_line()
        self._taken += 1
        return line and (
            checked_line(line, self._taken, self._encoding, limits.MAX_LINE_LENGTH) or "\n"
        )

    def _row(self) -> Row | None:
        line, start, delimiter = self._line(), self._taken, self._delimiter
        if '"' not in line or self._has_stray_quote(line):
            return (start, line.removesuffix("\n").split(delimiter)) if line else None
        reader = csv.reader(
            chain([line], iter(self._line, ""), [_END]), delimiter=delimiter, skipinitialspace=True
        )
        try:
            cells = next(reader)
        except csv.Error as error:
            raise DataError(
                f"line {start}: {error}. Look for a quote that is not closed."
            ) from None
        for cell in cells if self._taken > start else ():
            inner = cell.split("\n")[1:-1]
            # Real text has lines too, but they do not each have a row's worth of cells.
            like_rows = inner and {each.count(delimiter) for each in inner} == {len(cells) - 1}
            if cell.endswith(_END) or (like_rows and len(cells) > 2):
                raise DataError(f"line {start}: {quoted(cell)} spans rows. Close its quote.")
        return start, cells

    def _has_stray_quote(self, line: str) -> bool:
        """Tab-separated files are often written without quoting, and a text may start with one."""
        if self._delimiter != "\t" or line.count("\t") != self._width - 1:
            return False
        if not any(c.lstrip().startswith('"') and c.count('"') % 2 for c in line.split("\t")):
            return False
        if not self._waiting and (following := self._read_line()):
            self._waiting.append(following)
        stray = not self._waiting or self._waiting[0].count("\t") == self._width - 1
        if stray and not self._noted:
            self._noted = True
            self._note(f"line {self._taken} has a quote that is not closed. It is read as text.")
        return stray
