"""What one column of one file holds, gathered before any of it is encoded."""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from bros_core._data.base.checks import quoted
from bros_core._data.tables.cells import ALSO_WORDS, COULD_BE_THOUSANDS, read_cell
from bros_core._data.tables.strings import Cells, joined, lengths, plain_numbers, vectors

_MAX_WORDS, _MAX_NUMBERS, _FEW_CELLS = 20_000, 100, 512
Lines = NDArray[np.int64]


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
        self.span = inf, -inf
        """The least and the greatest value, while all are whole numbers. Then infinite."""
        self.vector_size: int | None = None if categorical else 0
        """None once a cell is no vector of that size."""
        self._place, self._categorical = place, categorical

    @property
    def wordlike_gaps(self) -> int:
        """Cells such as None, which are a category if the column is one of categories."""
        return sum(n for text, n in self.spellings.items() if text.casefold() in ALSO_WORDS)

    def add(self, lines: Lines, cells: Cells) -> None:
        is_text = len(self.spellings) > _MAX_WORDS and not self.kinds["number"]
        if self._are_vectors(cells) or (is_text and not self._categorical):
            # Ids or prose: a closer look is slow, and would change nothing.
            kind = "date" if self.kinds["date"] > self.kinds["word"] else "word"
            filled = np.count_nonzero(lengths(cells))
            self.kinds.update({"gap": len(cells) - int(filled), kind: int(filled)})
            return
        content = joined(cells)
        mark = "," if b"," in content else "."
        if (values := plain_numbers(cells, mark)) is None:
            self.span = -inf, inf
            self._add_slowly(lines, cells)
        else:
            self._add_numbers(lines, cells, values)
            if mark not in self.marks and mark.encode() in content:
                self._find_mark(mark, lines, cells)
        most = _MAX_WORDS if self._categorical or values is None else _MAX_NUMBERS
        if len(self.spellings) <= most and len(cells) <= _FEW_CELLS:
            self.spellings.update(cells.to_pylist())
        elif len(self.spellings) <= most:
            texts, counts = cells.value_counts()[: max(most + 1, _FEW_CELLS)].flatten()
            self.spellings.update(dict(zip(texts.to_pylist(), counts.to_pylist(), strict=True)))

    def _are_vectors(self, cells: Cells) -> bool:
        if self.vector_size is not None:
            size = None if (found := vectors(cells)) is None else found.shape[1]
            fits = size is not None and (not self.vector_size or size in (0, self.vector_size))
            self.vector_size = (self.vector_size or size) if fits else None
        return bool(self.vector_size)

    def _add_numbers(self, lines: Lines, cells: Cells, values: NDArray[np.float64]) -> None:
        gaps = np.isnan(values)
        self.kinds["gap"] += (count := int(np.count_nonzero(gaps)))
        self.kinds["number"] += len(gaps) - count
        if count < len(gaps):
            self._saw(self.units, "", "unit", lines[row := gaps.argmin()], cells[row].as_py())
        if self.span[1] < inf:
            low, high = (
                (values.min(), values.max()) if (values == values.round()).all() else (-inf, inf)
            )
            self.span = min(self.span[0], low), max(self.span[1], high)

    def _find_mark(self, mark: str, lines: Lines, cells: Cells) -> None:
        # The first cell most often settles it.
        for start, end in pairwise([0, *range(1, len(cells), 256), len(cells)]):
            for row, cell in enumerate(cells[start:end].to_pylist(), start):
                if mark in cell and any(map(str.isdigit, cell)):
                    if not COULD_BE_THOUSANDS.fullmatch(cell):
                        self._saw(self.marks, mark, "mark", lines[row], cell)
                        return
                    self._saw(self.doubts, mark, "doubt", lines[row], cell)

    def _add_slowly(self, lines: Lines, cells: Cells) -> None:
        encoded = cells.dictionary_encode()
        codes = encoded.indices.to_numpy()
        # The codes count up in the order of first appearance.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        texts, counts = encoded.dictionary.to_pylist(), np.bincount(codes).tolist()
        for text, count, line in zip(texts, counts, lines[firsts].tolist(), strict=True):
            cell = read_cell(text)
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
