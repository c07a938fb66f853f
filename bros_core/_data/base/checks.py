"""Refusals that every reader shares, and the way their messages are put."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from bros_core._data.base import limits
from bros_core._errors import DataError, is_disk_full

UNSTORABLE = re.compile("[\0\ud800-\udfff]")
"""PostgreSQL takes neither NUL nor a lone surrogate."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the split or file, if it has a name, in front of the message of a failure inside."""
    place += ": " * bool(place)
    try:
        yield
    except DataError as error:
        error.args = (f"{place}{error}",)
        raise error from None
    except OSError as error:
        if is_disk_full(error):
            raise
        reason = f"{error.strerror}: {error.filename!r}" if error.filename else error
        raise DataError(f"{place}the file cannot be read ({reason}).") from error


def quoted(value: str) -> str:
    """A user's value, short and escaped so that any message can be stored."""
    return repr(value if len(value) <= 60 else value[:57] + "...")


def listed(values: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def clean_name(value: str, what: str) -> str:
    """A label, id, column or domain, trimmed and fit for storage. `what` starts the message."""
    name = value.strip()
    if not name:
        raise DataError(f"{what} is empty. Fill it in or remove it.")
    if len(name) > limits.MAX_NAME_LENGTH:
        raise DataError(
            f"{what} {quoted(name)} is longer than {limits.MAX_NAME_LENGTH} characters. Shorten it."
        )
    if UNSTORABLE.search(name):
        raise DataError(f"{what} {quoted(name)} holds a NUL or a lone surrogate. Remove it.")
    return name


def composed(name: str) -> str:
    """One spelling for an accented letter, which macOS may write as two code points."""
    return unicodedata.normalize("NFC", name)


def name_key(name: str) -> str:
    """A column or field name as it is compared: stray spaces and letter case do not count."""
    return composed(" ".join(name.split())).casefold()


def check_rows(rows: int) -> None:
    if rows > limits.MAX_ROWS:
        raise DataError(f"there are more than {limits.MAX_ROWS:,} rows. Use a sample of them.")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
