"""ARFF, the format of Weka and OpenML."""

import csv
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing

from bros_core._data.base.checks import name_key, quoted
from bros_core._data.files.decoding import read_lines
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Key, Row
from bros_core._data.tables.sheet import Sheet
from bros_core._errors import DataError

ATTRIBUTE = re.compile(r"""(?i)@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))""")


def quote_of(line: str) -> str:
    return min("'\"", key=lambda mark: f"{line}{mark}".index(mark))


def split_line(line: str) -> list[str]:
    reader = csv.reader([line], quotechar=quote_of(line), escapechar="\\", skipinitialspace=True)
    try:
        return next(reader, [])
    except csv.Error:
        return []


def open_arff(source: Source, key: Key, stack: ExitStack) -> Sheet:
    text = read_lines(source.path.open("rb"), source.options.encoding, source.note)
    numbered = enumerate(map(str.strip, stack.enter_context(closing(text))), 1)
    lines = ((number, line) for number, line in numbered if line and not line.startswith("%"))
    names = []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if found := ATTRIBUTE.match(line):
            names.append("".join(found.groups("")))
    if names and not key.given:
        keys = list(map(name_key, names))
        label = next((name for name in ("label", "class") if name in keys), names[-1])
        key = key._replace(given=label)

    def rows() -> Iterator[Row]:
        for number, line in lines:
            cells = split_line(line)
            if line.startswith("{") or len(cells) != len(names):
                raise DataError(
                    f"line {number}, {quoted(line)}, does not have a value for each of the "
                    f"{len(names)} attributes. Sparse ARFF is not supported."
                )
            if any(cells := ["" if cell.strip() == "?" else cell.strip() for cell in cells]):
                yield number, cells

    columns = layout.named_columns(names, key, source.options)
    return Sheet(columns, rows, typed=range(len(names)), unit="line")
