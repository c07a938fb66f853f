"""The one place where the bytes of a text file become characters."""

import codecs
import io
import re
from collections.abc import Callable, Generator
from pathlib import Path
from typing import IO

from bros_core._data.base import limits
from bros_core._data.base.checks import quoted
from bros_core._data.files.code_pages import guess_code_page
from bros_core._errors import DataError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 2**14
_WORD = re.compile(rb"[^\x00-\x2f\x3a-\x3f]+")
_UNDECODED = re.compile("[\udc00-\udcff]")
_UNPLAIN = re.compile("[\udc00-\udcff\ufeff]")


def _escape(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return chr(0xDC00 + error.object[error.start]), error.end


# Decoding runs a buffer ahead of the lines, so a bad byte is marked now and reported with its
# line later. The standard "surrogateescape" cannot mark the bytes below 0x80 of broken UTF-16.
codecs.register_error("bros.escape", _escape)


def detect_encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    if re.match(rb"([^\0]\0){2}", head):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", head):
        return "utf-16-be"
    return "utf-8"


def choose_encoding(file: IO[bytes], code_page: str | None, note: Callable[[str], None]) -> str:
    """Unicode if the file is, else `code_page`, else a guess that is passed to `note`."""
    file.seek(0)
    if (encoding := detect_encoding(head := file.read(4))) != "utf-8":
        return encoding
    file.seek(0)
    if head.startswith(codecs.BOM_UTF8) or _is_utf8(file):
        return encoding
    if code_page:
        return code_page
    file.seek(0)
    words = _foreign_words(file)
    # UTF-8 with a damaged spot, or two files joined: no code page reads all of it.
    if sum(_is_utf8(io.BytesIO(word)) for word in words) >= len(words) / 4:
        return encoding
    if guess := guess_code_page(b" ".join(words)):
        example = quoted(max(words[:20], key=len).decode(guess, "replace"))
        note(f"it is not Unicode, and was read as {guess}. If {example} is wrong, set encoding.")
    return guess or encoding


def _is_utf8(file: IO[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while piece := file.read(2**20):
            decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _foreign_words(file: IO[bytes]) -> list[bytes]:
    words: dict[bytes, None] = {}
    size = 0
    while size < _SAMPLE_BYTES and (piece := file.read(2**16) + file.readline(2**16)):
        for word in () if piece.isascii() else _WORD.findall(piece):
            if not word.isascii() and word not in words:
                words[word], size = None, size + len(word)
    return list(words)


def decoded_lines(
    file: IO[bytes], encoding: str, any_length: bool = False
) -> Generator[str, None, None]:
    """The lines, each ending in LF whether it was saved with LF, CRLF or CR. Closes the file."""
    with as_text(file, encoding) as text:
        longest = limits.MAX_MEMBER_BYTES if any_length else limits.MAX_LINE_LENGTH
        for number, line in enumerate(iter(lambda: text.readline(longest + 1), ""), 1):
            yield checked_line(line, number, encoding, longest)


def as_text(file: IO[bytes], encoding: str) -> IO[str]:
    """Its lines must go through `checked_line`, unless `is_plain` passes them."""
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="bros.escape")


def is_plain(text: str) -> bool:
    return "\0" not in text and (text.isascii() or not _UNPLAIN.search(text))


def checked_line(line: str, number: int, encoding: str, longest: int) -> str:
    if len(line) > longest:
        raise DataError(
            f"line {number} is longer than {longest:,} characters. Put one record on each line."
        )
    if not line.isascii() and (bad := _UNDECODED.search(line)):
        raise DataError(
            f"line {number}, character {bad.start() + 1}: byte "
            f"0x{ord(bad[0]) - 0xDC00:02X} is not valid {encoding.upper()}, which the rest "
            "of the file seems to be. Save it as UTF-8, or set encoding."
        )
    if "\0" in line:
        raise DataError(f"line {number} holds a NUL character. Save it as UTF-8 text.")
    # Files joined end to end carry a mark in the middle too.
    return line.lstrip("\ufeff")


def read_lines(
    file: IO[bytes],
    code_page: str | None = None,
    note: Callable[[str], None] = lambda _: None,
    any_length: bool = False,
) -> Generator[str, None, None]:
    with file:
        yield from decoded_lines(file, choose_encoding(file, code_page, note), any_length)


def read_text(path: Path, max_bytes: int) -> str:
    # Read first, since a pipe has no size and cannot be read twice.
    with path.open("rb") as file:
        content = file.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise DataError(f"the file is larger than the limit of {max_bytes // 1024:,} KiB.")
    return "".join(read_lines(io.BytesIO(content)))
