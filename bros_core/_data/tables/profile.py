"""What one column of one file holds, gathered in the first pass."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from bros_core._data.base.checks import quoted
from bros_core._data.tables.cells import COULD_BE_THOUSANDS, plain_numbers, read_cell

_MAX_WORDS, _MAX_NUMBERS = 20_000, 100


class Profile:
    def __init__(self, place: Callable[[int], str], *, categorical: bool) -> None:
        self.kinds: Counter[str] = Counter()
        """Cells of each kind."""
        self.spellings: Counter[str] = Counter()
        """Of the first cells only, if there are many different ones."""
        self.first: dict[str, str] = {}
        """The place and text of the first `word`, and of the first use of each thing below."""
        self.marks: set[str] = set()
        """Decimal marks that some value proves, as 1,5 does."""
        self.doubts: set[str] = set()
        """Marks in values such as 1,234."""
        self.units: set[str] = set()
        self._place, self._categorical = place, categorical

    def add(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        is_text = len(self.spellings) > _MAX_WORDS and not self.kinds["number"]
        if is_text and not self._categorical:
            # Ids or prose: a closer look is slow, and would change nothing.
            kind = "word" if self.kinds["word"] > self.kinds["date"] else "date"
            self.kinds.update({"gap": (empty := cells.count("")), kind: len(cells) - empty})
            return
        joined = "\0".join(cells)
        mark = "," if "," in joined else "."
        values = plain_numbers(cells, joined, mark)
        if values is None:
            self._add_slowly(lines, cells)
        else:
            gaps = np.isnan(values)
            self.kinds.update(gap=int(gaps.sum()), number=int((~gaps).sum()))
            if not gaps.all():
                row = int(gaps.argmin())
                self._saw(self.units, "", "unit", lines[row], cells[row])
            if mark in joined and mark not in self.marks:
                self._find_mark(mark, lines, cells)
        wordy = self._categorical or values is None
        if len(self.spellings) <= (_MAX_WORDS if wordy else _MAX_NUMBERS):
            self.spellings.update(cells)

    def _find_mark(self, mark: str, lines: Sequence[int], cells: Sequence[str]) -> None:
        for line, cell in zip(lines, cells, strict=True):
            if mark in cell and any(map(str.isdigit, cell)):
                if not COULD_BE_THOUSANDS.fullmatch(cell):
                    self._saw(self.marks, mark, "mark", line, cell)
                    return
                self._saw(self.doubts, mark, "doubt", line, cell)

    def _add_slowly(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        first_lines = dict(zip(reversed(cells), reversed(lines), strict=True))
        for text, count in Counter(cells).items():
            cell, line = read_cell(text), first_lines[text]
            self.kinds[cell.kind] += count
            if cell.kind == "number":
                self._saw(self.units, cell.unit, "unit", line, text)
                if cell.doubtful:
                    self._saw(self.doubts, cell.mark, "doubt", line, text)
                elif cell.mark:
                    self._saw(self.marks, cell.mark, "mark", line, text)
            elif cell.kind != "gap" and "word" not in self.first:
                self.first["word"] = f"{self._place(line)}: {quoted(text)}"

    def _saw(self, seen: set[str], value: str, topic: str, line: int, text: str) -> None:
        if value not in seen:
            seen.add(value)
            self.first[topic + value] = f"{self._place(line)}: {quoted(text)}"
