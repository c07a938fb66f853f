"""The one place where the bytes of a text file become characters."""

import codecs
import re
from collections.abc import Generator
from pathlib import Path

from bros_core._data import limits
from bros_core._errors import DataError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc00-\udcff]")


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


def read_lines(path: Path) -> Generator[str, None, None]:
    """The lines of a file, each ending in LF whether it was saved with LF, CRLF or CR."""
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.read(4))
    with path.open(encoding=encoding, errors="bros.escape") as file:
        lines = iter(lambda: file.readline(limits.MAX_LINE_LENGTH + 1), "")
        for number, line in enumerate(lines, 1):
            if len(line) > limits.MAX_LINE_LENGTH:
                raise DataError(
                    f"line {number} is longer than {limits.MAX_LINE_LENGTH:,} characters. "
                    "Put one record on each line."
                )
            if not line.isascii() and (bad := _UNDECODED.search(line)):
                raise DataError(
                    f"line {number}, character {bad.start() + 1}: byte "
                    f"0x{ord(bad[0]) - 0xDC00:02X} is not valid {encoding.upper()}, and the "
                    "file's encoding cannot be guessed safely. Save it as UTF-8."
                )
            if "\0" in line:
                raise DataError(f"line {number} holds a NUL character. Save it as UTF-8 text.")
            # Files joined end to end carry a mark in the middle too.
            yield line.lstrip("\ufeff")


def read_text(path: Path, max_bytes: int) -> str:
    if path.stat().st_size > max_bytes:
        raise DataError(f"the file is larger than the limit of {max_bytes // 1024:,} KiB.")
    return "".join(read_lines(path))
