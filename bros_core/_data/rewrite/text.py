"""Changing stretches of a text file while every other byte stays as it is."""

import codecs
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import IO, NamedTuple

from bros_core._data.base.checks import quoted
from bros_core._data.files.decoding import choose_encoding
from bros_core._data.files.source import Source
from bros_core._errors import DataError

BOM = "\ufeff"


class Patch(NamedTuple):
    start: int
    end: int
    text: str


class Text:
    """A file's lines, as "raw" strings that can be written back to the same bytes.

    A code page may have two codes for one character, so its bytes are carried as Latin-1.
    """

    def __init__(self, file: IO[str], encoding: str) -> None:
        self._file, self.encoding, self.transport_encoding = file, encoding, file.encoding  # type: ignore[attr-defined]
        self._ahead: deque[str] = deque()
        self.taken = 0

    def until(self, line: int | None) -> Iterator[str]:
        """Takes the raw lines above this one, or all the rest."""
        while self._ahead and (line is None or self.taken < line - 1):
            yield self.take(1)
        for raw in islice(self._file, None if line is None else line - 1 - self.taken):
            self.taken += 1
            yield raw

    def ahead(self) -> Iterator[str]:
        """The coming lines as the readers see them, without taking them."""
        for at in count():
            if at == len(self._ahead):
                if not (raw := self._file.readline()):
                    return
                self._ahead.append(raw)
            line = self.decoded(self._ahead[at])
            yield line.rstrip("\r\n") + "\n" * line.endswith(("\r", "\n"))

    def take(self, lines: int) -> str:
        self.taken += lines
        return "".join(
            self._ahead.popleft() if self._ahead else self._file.readline() for _ in range(lines)
        )

    def decoded(self, raw: str) -> str:
        return (
            raw
            if self.transport_encoding == self.encoding
            else raw.encode("latin-1").decode(self.encoding)
        )

    def patched(self, raw: str, patches: Iterable[Patch]) -> str:
        """The patches are in order, and count the characters of the decoded text."""
        text, pieces, done, raw_done = self.decoded(raw), [], 0, 0
        for start, end, new in patches:
            raw_start = self._after(raw, raw_done, text[done:start])
            pieces += [raw[raw_done:raw_start], self._raw(new)]
            done, raw_done = end, self._after(raw, raw_start, text[start:end])
        return "".join([*pieces, raw[raw_done:]])

    def _after(self, raw: str, start: int, text: str) -> int:
        if self.transport_encoding == self.encoding:
            return start + len(text)
        if raw.startswith(usual := text.encode(self.encoding, "replace").decode("latin-1"), start):
            return start + len(usual)
        decoder, missing = codecs.getincrementaldecoder(self.encoding)(), len(text)
        while missing > 0:
            missing -= len(decoder.decode(raw[start].encode("latin-1")))
            start += 1
        return start

    def can_write(self, text: str) -> bool:
        return text.encode(self.encoding, "replace").decode(self.encoding) == text

    def _raw(self, text: str) -> str:
        if not self.can_write(text):
            raise DataError(
                f"the label {quoted(text)} cannot be written in {self.encoding}, the file's "
                "encoding. Save the file as UTF-8 and run the job on that, or choose another label."
            )
        return text.encode(self.encoding).decode(self.transport_encoding)

    def output(self, path: Path) -> IO[str]:
        return path.open("w", encoding=self.transport_encoding, newline="")


@contextmanager
def open_text(source: Source) -> Iterator[Text]:
    page = source.options.encoding
    with source.path.open("rb") as file:
        encoding = codecs.lookup(choose_encoding(file, page, lambda _: None)).name
        file.seek(0)
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if file.read(2) == codecs.BOM_UTF16_LE else "-be"
        elif page and "utf" not in page.lower():
            # ASCII fits any code page, so only the user can tell which one a new label needs.
            is_ascii = all(map(bytes.isascii, iter(partial(file.read, 2**20), b"")))
            encoding = page if is_ascii and encoding == "utf-8" else encoding
    transport_encoding = encoding if encoding.startswith("utf") else "latin-1"
    with source.path.open(encoding=transport_encoding, newline="") as lines:
        yield Text(lines, encoding)


def marks_of(line: str) -> int:
    """How many byte order marks it starts with. Files that were joined have some inside."""
    return len(line) - len(line.lstrip(BOM))


def dropped(text: Text, raw: str, line: int) -> str:
    """What is left of a row: the file's byte order mark, if it was the first."""
    return BOM if line == 1 and text.decoded(raw).startswith(BOM) else ""
