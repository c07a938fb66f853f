"""Parsing a CSV file's numbers, with a decimal point or a decimal comma."""

import re
from array import array

from bros_core._data.checks import quoted
from bros_core._errors import DataError

_COULD_BE_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+\-−]?\d{1,3}([.,'’_\s]\d{2,3})+([.,]\d+)?")
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "?", "-", "."}


class NumberParser:
    """Collects the feature cells row by row, and holds the file to one decimal mark."""

    def __init__(self, columns: list[str], delimiter: str) -> None:
        self.values = array("d")
        self._columns = columns
        self._delimiter = delimiter
        self._first_use: dict[str, str] = {}
        self._is_decimal: set[str] = set()

    def add(self, line: int, cells: list[str]) -> None:
        # One search of the joined row is far cheaper than one of every cell.
        joined = "\0".join(cells)
        plain = cells
        if "," in joined or not joined.isascii():
            plain = _plain(joined).split("\0")
        try:
            self.values.fromlist(list(map(float, plain)))
        except ValueError:
            raise self._not_a_number(line, cells) from None
        if "_" in joined:
            raise self._not_a_number(line, cells)
        for mark in ".,":
            if mark not in self._is_decimal and mark in joined:
                self._note_mark(mark, line, cells)

    def finish(self) -> None:
        """Refuse a file in which nothing shows whether 1,234 is about one or about a thousand."""
        # A point groups thousands in the places where spreadsheets write semicolons.
        for mark in ",." if self._delimiter == ";" else ",":
            if mark in self._first_use and mark not in self._is_decimal:
                raise DataError(
                    f"{self._first_use[mark]} could have a decimal mark or a thousands separator. "
                    "Save the file with commas between columns, decimal points and no "
                    "thousands separators."
                )

    def _note_mark(self, mark: str, line: int, cells: list[str]) -> None:
        for column, cell in enumerate(cells):
            if mark in cell:
                if mark not in self._first_use:
                    self._first_use[mark] = self._place(line, column, cell)
                if not _COULD_BE_THOUSANDS.fullmatch(cell.strip()):
                    self._is_decimal.add(mark)
                    break
        if len(self._first_use) == 2:
            raise DataError(
                f"{self._first_use[',']} has a comma, but {self._first_use['.']} has a point. "
                "Use one decimal mark and no thousands separators."
            )

    def _place(self, line: int, column: int, cell: str) -> str:
        return f"line {line}, column {quoted(self._columns[column])}: {quoted(cell)}"

    def _not_a_number(self, line: int, cells: list[str]) -> DataError:
        column = next(column for column, cell in enumerate(cells) if not _is_number(cell))
        place, cell = self._place(line, column, cells[column]), cells[column].strip()
        if cell.casefold() in _MISSING:
            return DataError(
                f"{place} is a missing value, which is not supported. Fill it in or remove the row."
            )
        if _GROUPED.fullmatch(cell):
            return DataError(f"{place} is not a plain number. Remove the thousands separators.")
        if cell == self._columns[column]:
            return DataError(f"{place} repeats the header. Remove that line.")
        return DataError(
            f"{place} is not a number, and only numeric features are supported. Write the column "
            "as plain numbers, remove it, or name it as id_column."
        )


def _plain(text: str) -> str:
    return text.replace(",", ".").replace("−", "-")


def _is_number(cell: str) -> bool:
    try:
        float(_plain(cell))
    except ValueError:
        return False
    # float() takes Python's 1_000, which in a table is a code.
    return "_" not in cell
