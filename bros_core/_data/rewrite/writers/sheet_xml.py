"""Walking the XML of a worksheet, and replacing stretches of its bytes on the way."""

import mmap
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from openpyxl.utils import coordinate_to_tuple

from bros_core._errors import DataError

_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_DECLARED = re.compile(rb"""(?i)(\xef\xbb\xbf)?<\?xml[^>]*encoding=["'](?!utf-?8)|\xff|\xfe|<?\0""")


@dataclass(slots=True)
class Element:
    name: str
    prefix: str
    attributes: dict[str, str]
    start: int
    closing: int = 0
    """Where its end tag starts."""
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def child(self, name: str) -> "Element | None":
        return next((each for each in self.children if each.name == name), None)


@contextmanager
def sheet_bytes(book: zipfile.ZipFile, part: str) -> Iterator[mmap.mmap]:
    with tempfile.TemporaryFile(prefix="bros-") as file, book.open(part) as packed:
        shutil.copyfileobj(packed, file)
        file.flush()
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if _DECLARED.match(data[:200]):
                raise DataError(
                    "the sheet's XML is not UTF-8. Open the workbook and save it again."
                )
            yield data


def elements(data: mmap.mmap) -> Iterator[tuple[int, Element]]:
    """Each row with its number, and the other children of the sheet with 0."""
    parser, done, path, line = expat.ParserCreate(), list[Element](), list[Element](), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        path.append(Element(name, tag[: -len(name)], attributes, parser.CurrentByteIndex))

    def end(_: str) -> None:
        element = path.pop()
        element.closing = parser.CurrentByteIndex
        if len(path) == 1 or (path and path[-1].name == "sheetData"):
            done.append(element)
        elif path:
            path[-1].children.append(element)

    def characters(text: str) -> None:
        if path[-1].name in ("v", "f"):
            path[-1].text += text

    def entity(*_: object) -> None:
        raise DataError("the workbook is damaged. Open it and save it again.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = characters, entity
    for at in range(0, len(data), 2**16):
        parser.Parse(data[at : at + 2**16], at + 2**16 >= len(data))
        for element in done:
            if is_row := element.name == "row":
                line = int(float(element.attributes.get("r", line + 1)))
            yield line * is_row, element
        done.clear()


def cells(row: Element) -> Iterator[tuple[int, Element]]:
    """With their columns, from 1. A cell that does not say follows the one before."""
    column = 0
    for cell in row.children:
        place = cell.attributes.get("r")
        column = coordinate_to_tuple(place)[1] if place else column + 1
        yield column, cell


class Splicer:
    """Copies the sheet to `out`. Changes must come in the order of their places."""

    def __init__(self, data: mmap.mmap, out: IO[bytes]) -> None:
        self._data, self._out, self._done = data, out, 0

    def replace(self, element: Element, xml: str) -> None:
        tag = self._tag(element.start)
        end = tag.end() if tag[0].endswith(b"/>") else self._tag(element.closing).end()
        self._splice(element.start, end, xml.encode())

    def set(self, element: Element, attribute: str, value: str) -> None:
        """If it has that attribute. The value must need no escaping."""
        tag = self._tag(element.start)[0]
        if found := re.search(rb"""\s%b\s*=\s*["']([^"']*)""" % attribute.encode(), tag):
            start, end = (element.start + at for at in found.span(1))
            self._splice(start, end, value.encode())

    def finish(self) -> None:
        self._splice(len(self._data), len(self._data), b"")

    def _tag(self, start: int) -> re.Match[bytes]:
        found = _TAG.match(self._data, start)
        assert found
        return found

    def _splice(self, start: int, end: int, new: bytes) -> None:
        for at in range(self._done, start, 2**20):
            self._out.write(self._data[at : min(start, at + 2**20)])
        self._out.write(new)
        self._done = end
