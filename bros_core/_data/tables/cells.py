"""What one cell's text stands for: a gap, a number, a date or a word."""

import math
import re
import unicodedata
from typing import Literal, NamedTuple

from bros_core._data.base.checks import name_key

GAPS = {"", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "missing", "\\n", "?", "."}
GAPS |= {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
ALSO_WORDS = {"none", "-", "--", "–", "—"}
"""Gaps among numbers, and categories among words."""
GAPS |= ALSO_WORDS

_UNIT = r"[$€£¥₹₩₽%]"
_DRESSED = re.compile(
    rf"(?P<open>\(?)(?P<sign>[+-]?) ?(?P<before>{_UNIT}?) ?(?P<inner>-?)"
    rf"(?P<digits>[\d.,]([\d.,' ]*[\d.,])?(e[+-]?\d+)?|inf|infinity)"
    rf" ?(?P<after>{_UNIT}?)(?P<trailing>-?)(?P<close>\)?)",
    re.ASCII,
)
_SPACED = re.compile(r"\d{1,3}([' ]\d{3})+([.,]\d+)?")
_PLAIN = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf|infinity")
# By decimal mark. India groups all but the last three digits in twos.
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
COULD_BE_THOUSANDS = re.compile(r"\s*[+-]?[1-9]\d{0,2}[.,]\d{3}\s*")

TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d\d)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = "|".join(
    [
        r"\d{4}[-/.]\d\d?[-/.]\d\d?",
        r"\d\d?[-/.]\d\d?[-/.](\d\d){1,2}",
        rf"\d\d?[-. ]+{_MONTH}[-, ]+(\d\d){{1,2}}",
        rf"{_MONTH} \d\d?,? \d{{4}}",
    ]
)
_DATE = re.compile(rf"({_DAY})([t, ]+{TIME})?|{TIME}")


class Cell(NamedTuple):
    kind: Literal["gap", "number", "date", "word"]
    text: str
    """As it is compared: letter case, stray spaces and wide letters do not count."""
    value: float = math.nan
    mark: str = ""
    """The decimal mark under which the number has that value, if it matters."""
    doubtful: bool = False
    """The mark could instead group thousands."""
    unit: str = ""

    def number(self, decimal_mark: str) -> float:
        if self.doubtful and self.mark != decimal_mark:
            return round(self.value * 1000, 2)
        return self.value

    @property
    def is_category(self) -> bool:
        return self.kind != "gap" or self.text in ALSO_WORDS

    @property
    def category(self) -> str:
        """1 and 1.0 are one category, and so are `Red` and `red.`."""
        if self.kind == "number":
            return repr(self.value + 0).removesuffix(".0") + self.unit
        return self.text.rstrip(".") or self.text


def read_cell(cell: str) -> Cell:
    text = name_key(cell if cell.isascii() else unicodedata.normalize("NFKC", cell))
    if text in GAPS:
        return Cell("gap", text)
    if len(text) < 60:
        if number := _number(text):
            return number
        if _DATE.fullmatch(text):
            return Cell("date", text)
    return Cell("word", text)


def _number(text: str) -> Cell | None:
    found = _DRESSED.fullmatch(text.replace("−", "-").replace("’", "'"))
    if not found or len(found["open"]) != len(found["close"]):
        return None
    signs = found["open"] + found["sign"] + found["inner"] + found["trailing"]
    digits, unit = found["digits"], found["before"] + found["after"]
    if len(signs) > 1 or len(unit) > 1:
        return None
    doubtful = bool(COULD_BE_THOUSANDS.fullmatch(digits))
    if _SPACED.fullmatch(digits):
        digits = digits.replace(" ", "").replace("'", "")
    if _PLAIN.fullmatch(digits):
        mark = "," if "," in digits else "." if "." in digits else ""
    elif mark := next((m for m, grouped in _GROUPED.items() if grouped.fullmatch(digits)), ""):
        digits = digits.replace("," if mark == "." else ".", "")
    else:
        return None
    value = float(digits.replace(",", ".")) * (1 if signs in ("", "+") else -1)
    return Cell("number", text, value / 100 if unit == "%" else value, mark, doubtful, unit)
