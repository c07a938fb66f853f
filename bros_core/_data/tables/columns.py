"""Deciding what each column is, and what the marks in its numbers mean."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, composed, quoted
from bros_core._data.base.types import MISSING, OTHER, Column
from bros_core._data.files.source import ReadOptions
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.profile import Profile
from bros_core._errors import DataError

# With more different numbers than this, a column is one of measurements and not of codes.
_FEW = 20
_LONGEST_ID = 64
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|index|no|nr))\.?$|[a-z]I[dD]$")

# How a spreadsheet stores a day from 2009 to 2036.
_SERIAL_DATE = re.compile(r"(4\d{4})?")

Codes = dict[str, int]
"""A category's position among its column's features, by its text as that is compared."""


def not_a_number(profile: Profile) -> DataError:
    return DataError(
        f"{profile.first['word']} is not a number, as the column's other values are. Correct it, "
        "leave it empty, or put the column in categorical_columns or ignore_columns."
    )


def decide(
    name: str, profile: Profile, note: Callable[[str], None], *, categorical: bool, needs_id: bool
) -> tuple[Column, Codes]:
    """From the training rows alone."""
    kinds = profile.kinds
    numbers, words = kinds["number"], kinds["word"] + kinds["date"]

    def column(kind: Any, **fields: Any) -> Column:
        return Column(name=name, kind=kind, missing=kinds["gap"], **fields)

    def ignored(reason: str) -> tuple[Column, Codes]:
        note(f"left out the column {quoted(name)}, which holds {reason}.")
        return column("ignored", note=f"It holds {reason}."), {}

    if not numbers + words:
        return ignored("no values")
    if not categorical and not words:
        if needs_id and _ID_NAME.search(name) and max(profile.spellings.values()) == 1:
            note(f"the column {quoted(name)} is a feature. If it holds ids, set id_column.")
        if len(profile.spellings) >= 10 and all(map(_SERIAL_DATE.fullmatch, profile.spellings)):
            note(f"the column {quoted(name)} is read as numbers, though they may be dates.")
        return column("number"), {}
    if not categorical and 2 * kinds["date"] > numbers + words:
        return ignored("dates or times")

    counts, shown, different_numbers = _categories(profile)
    if not categorical:
        are_codes = different_numbers <= _FEW and (
            words > numbers or (words > max(1, numbers / 50) and counts.total() >= 3 * len(counts))
        )
        is_text = len(counts) - different_numbers > _FEW and 4 * words >= numbers
        if numbers and not (are_codes or is_text):
            raise not_a_number(profile)
        if len(counts) >= 10 and 2 * len(counts) > counts.total():
            unique = len(counts) == counts.total() and not kinds["gap"]
            if needs_id and unique and max(map(len, profile.spellings)) <= _LONGEST_ID:
                return column("id", note="Its values are all different."), {}
            return ignored("text that seldom repeats")
        if numbers:
            note(f"{profile.first['word']} is not a number, so the column is read as categories.")
    kept = sorted(sorted(counts, key=lambda key: (-counts[key], key))[: limits.MAX_CATEGORIES])
    pooled = len(counts) > len(kept)
    if pooled:
        note(f"only the {len(kept)} commonest values of the column {quoted(name)} are told apart.")
    names = [shown[key] for key in kept] + [OTHER] * pooled + [MISSING] * bool(kinds["gap"])
    return column("category", categories=names), {key: code for code, key in enumerate(kept)}


def _categories(profile: Profile) -> tuple[Counter[str], dict[str, str], int]:
    """Each one's count and commonest spelling, and how many of them are numbers."""
    counts: Counter[str] = Counter()
    shown, numbers = {}, 0
    for text, count in profile.spellings.most_common():
        if (cell := read_cell(text)).kind != "gap":
            counts[key := cell.category] += count
            if key not in shown:
                numbers += cell.kind == "number"
                spelling = composed(" ".join(text.split()))[: limits.MAX_NAME_LENGTH]
                shown[key] = UNSTORABLE.sub("?", spelling)
    return counts, shown, numbers


def decimal_mark(
    profile: Profile, in_file: set[str], delimiter: str | None, options: ReadOptions
) -> str:
    """The mark of a column of numbers. Refuses numbers that could mean two things."""
    first = profile.first
    if len(profile.marks) > 1:
        raise DataError(
            f"{first['mark,']} has a decimal comma, but {first['mark.']} has a decimal point. "
            "Use one of them."
        )
    units = sorted(profile.units if "%" in profile.units else profile.units - {""})
    if len(units) > 1:
        places = " and ".join(first[f"unit{unit}"] for unit in units[:2])
        raise DataError(f"{places} are in different units. Use one of them.")
    if profile.marks or not profile.doubts:
        return min(profile.marks, default=".")
    if options.decimal:
        return "," if options.decimal == "comma" else "."
    if len(in_file) == 1:
        return min(in_file)
    # A point groups thousands only in the places where spreadsheets write semicolons.
    if profile.doubts == {"."} and delimiter != ";" and not in_file:
        return "."
    raise DataError(
        f"{first['doubt' + min(profile.doubts)]} could have a decimal mark or a thousands "
        "separator. Set decimal to point or comma."
    )
