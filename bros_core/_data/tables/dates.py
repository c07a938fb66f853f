"""Dates and times as days since 1970, on the clock of the place where they were written."""

import re
import warnings
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow
from numpy.typing import NDArray
from pyarrow import compute

from bros_core._data.base.checks import quoted
from bros_core._data.tables.cells import TIME
from bros_core._data.tables.strings import Cells

_NUMERIC = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.]\d")
_ZONE = r"(?i)(:\d\d([.,]\d+)?( ?[ap]m)?) ?(z|utc|[+-]\d\d:?\d\d)$"


def has_order(spellings: Iterable[str]) -> bool:
    """Whether it matters to any of them if the day or the month comes first."""
    return any(map(_NUMERIC.match, spellings))


def is_day_first(
    name: str, spellings: Iterable[str], note: Callable[[str], None], usual: bool | None = None
) -> bool:
    """The `usual` order, if one is known, settles what the dates themselves leave open."""
    dates = list(filter(None, map(_NUMERIC.match, spellings)))
    if not dates or any(int(date[3]) > 12 for date in dates):
        return False
    if any(int(date[1]) > 12 for date in dates):
        return True
    if usual is not None:
        return usual
    day_first = dates[0][2] == "."
    note(
        f"{quoted(dates[0].string)} in the column {quoted(name)} is read with the "
        f"{'day' if day_first else 'month'} first. If that is wrong, write dates as 2024-12-31."
    )
    return day_first


def days(cells: Cells, day_first: bool) -> NDArray[np.float64]:
    """NaN for what is no date."""
    import pandas

    cells = compute.replace_substring_regex(cells, _ZONE, r"\1")
    # A time alone would be given today's date.
    cells = compute.replace_substring_regex(cells, rf"(?i)^({TIME})$", r"1970-01-01 \1")
    dated = compute.match_substring_regex(cells, r"\d.*[-/. ].*\d")
    texts = compute.if_else(dated, cells, pyarrow.scalar(None, cells.type)).to_pandas()
    found = np.full(len(cells), np.nan)
    # From fast to slow. The second takes the form of the first cell that is left.
    for form in ("ISO8601", None, "mixed"):
        if (left := np.isnan(found) & texts.notna().to_numpy()).any():
            with warnings.catch_warnings(action="ignore"):
                times = pandas.to_datetime(
                    texts[left], errors="coerce", format=form, dayfirst=day_first, utc=True
                )
            found[left] = (times - pandas.Timestamp(0, unit="s", tz="UTC")) / pandas.Timedelta(
                days=1
            )
    return found
