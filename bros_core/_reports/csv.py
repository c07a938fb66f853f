"""Tables as CSV that a spreadsheet can open safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from bros_core._result import Cell

_ROWS_PER_PIECE = 5000
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def render_csv(
    columns: Sequence[str], rows: Iterable[Sequence[Cell]], delimiter: str = ","
) -> Iterator[bytes]:
    """Yield the table as UTF-8 in pieces, so that its size does not matter."""
    remaining = chain([columns], rows)
    while piece := list(islice(remaining, _ROWS_PER_PIECE)):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(
            [_defuse(cell) if isinstance(cell, str) else cell for cell in row] for row in piece
        )
        yield text.getvalue().encode(errors="replace")


def _defuse(cell: str) -> str:
    # Labels such as "-1" are text here, but must come back as the user wrote them.
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell
