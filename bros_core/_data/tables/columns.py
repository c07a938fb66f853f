"""Deciding what each column is, and what the marks in its numbers mean."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import islice
from math import inf
from typing import Any, NamedTuple

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, composed, quoted
from bros_core._data.base.types import MISSING, OTHER, Column
from bros_core._data.files.source import ReadOptions
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.dates import is_day_first
from bros_core._data.tables.profile import Profile
from bros_core._errors import DataError

# With more different numbers than this, a column is one of measurements and not of codes.
_FEW = 20
_LONGEST_ID = 64
_ID_NAME = re.compile(
    r"(?i:(^|[\W_])((row|record|line|sample|case)[\W_]?(id|num(ber)?)|[gu]?u?id|index|idx|no|nr)"
    r"|^(row|key|serial|#))\.?$|[a-z]I[dD]$"
)
_TEXT_NAME = re.compile(
    r"(?i)(^|[\W_])(text|sentence|review|comment|title|body|question|query|tweet|message)s?\d?$"
)
# Three words, or a few letters of a script that has no spaces.
_PROSE = re.compile(r"[^\W\d]\S*\s+\S+\s+\S*[^\W\d]|[\u0e00-\u0eff\u3040-\u9fff]{5}")

# How a spreadsheet stores a day from 2009 to 2036.
_SERIAL_DATE = re.compile(r"(4\d{4})?")


class Reading(NamedTuple):
    """How a column's cells become values."""

    column: Column
    codes: Mapping[str, int] = {}
    """A category's position among its column's features, by its text as that is compared."""
    day_first: bool = False


def not_a_number(profile: Profile) -> DataError:
    return DataError(
        f"{profile.first['word']} is not a number, as the column's other values are. Correct it, "
        "leave it empty, or put the column in categorical_columns or ignore_columns."
    )


def decide(
    name: str, profile: Profile, note: Callable[[str], None], *, asked: str | None, needs_id: bool
) -> Reading:
    """From the training rows alone. `asked` is the kind that the user named."""
    kinds, categorical = profile.kinds, asked == "category"
    numbers, words = kinds["number"], kinds["word"] + kinds["date"]

    def column(kind: Any, **fields: Any) -> Column:
        return Column(name=name, kind=kind, **{"missing": kinds["gap"]} | fields)

    def ignored(reason: str) -> Reading:
        note(f"left out the column {quoted(name)}, which holds {reason}.")
        return Reading(column("ignored", note=f"It holds {reason}."))

    if not numbers + words:
        return ignored("no values")
    if asked in ("text", "number"):
        return Reading(column(asked))
    if profile.vector_size:
        return Reading(column("vector", size=profile.vector_size))
    if not categorical and not words:
        if _counts_rows(name, profile):
            note(
                f"the column {quoted(name)} numbers the rows, so it is no feature. If it should "
                "be one, put it in number_columns."
            )
            return Reading(column("id" if needs_id else "ignored", note="It numbers the rows."))
        if len(profile.spellings) >= 10 and all(map(_SERIAL_DATE.fullmatch, profile.spellings)):
            note(f"the column {quoted(name)} is read as numbers, though they may be dates.")
        return Reading(column("number"))
    if not categorical and 2 * kinds["date"] > numbers + words:
        return Reading(column("date"), day_first=is_day_first(name, profile.spellings, note))

    counts, shown, different_numbers = _categories(profile)
    if not categorical:
        if _is_prose(name, counts):
            return Reading(column("text"))
        are_codes = different_numbers <= _FEW and (
            words > numbers or (words > max(1, numbers / 50) and counts.total() >= 3 * len(counts))
        )
        is_text = len(counts) - different_numbers > _FEW and 4 * words >= numbers
        if numbers and not (are_codes or is_text):
            raise not_a_number(profile)
        if len(counts) >= 10 and 2 * len(counts) > counts.total():
            unique = len(counts) == counts.total() and not kinds["gap"]
            if needs_id and unique and max(map(len, profile.spellings)) <= _LONGEST_ID:
                return Reading(column("id", note="Its values are all different."))
            return ignored("text that seldom repeats")
        if numbers:
            note(f"{profile.first['word']} is not a number, so the column is read as categories.")
    kept = sorted(sorted(counts, key=lambda key: (-counts[key], key))[: limits.MAX_CATEGORIES])
    pooled = len(counts) > len(kept)
    if pooled:
        note(f"only the {len(kept)} commonest values of the column {quoted(name)} are told apart.")
    missing = kinds["gap"] - profile.wordlike_gaps
    names = [shown[key] for key in kept] + [OTHER] * pooled + [MISSING] * bool(missing)
    codes = {key: code for code, key in enumerate(kept)}
    return Reading(column("category", categories=names, missing=missing), codes)


def is_named_id(name: str) -> bool:
    return bool(_ID_NAME.search(name))


def _counts_rows(name: str, profile: Profile) -> bool:
    """In a file that is sorted by label, such a column would teach the wrong labels too."""
    rows, (low, high) = profile.kinds["number"], profile.span
    if high == inf or max(profile.spellings.values()) > 1:
        return False
    return (rows >= 5 and is_named_id(name)) or (
        rows >= _FEW and rows <= high - low + 1 <= 1.5 * rows
    )


def _is_prose(name: str, counts: Counter[str]) -> bool:
    varied = len(counts) > limits.MAX_CATEGORIES or 2 * len(counts) > counts.total()
    sample = [text[:200] for text in islice(counts, 500)]
    wordy = len(sample) >= 10 and 2 * sum(map(bool, map(_PROSE.search, sample))) > len(sample)
    return varied and (wordy or bool(_TEXT_NAME.search(name)))


def _categories(profile: Profile) -> tuple[Counter[str], dict[str, str], int]:
    """Each one's count and commonest spelling, and how many of them are numbers."""
    counts: Counter[str] = Counter()
    shown, numbers = {}, 0
    for text, count in profile.spellings.most_common():
        if (cell := read_cell(text)).is_category:
            counts[key := cell.category] += count
            if key not in shown:
                numbers += cell.kind == "number"
                spelling = composed(" ".join(text.split()))[: limits.MAX_NAME_LENGTH]
                shown[key] = UNSTORABLE.sub("?", spelling)
    return counts, shown, numbers


def decimal_mark(
    profile: Profile, in_file: set[str], delimiter: str | None, options: ReadOptions, usual: str
) -> str:
    """The mark of a column of numbers. Refuses numbers that could mean two things.

    `usual` is the mark that the training data had, if these are new rows and it showed one.
    """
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
    if usual:
        return usual
    # A point groups thousands only in the places where spreadsheets write semicolons.
    if profile.doubts == {"."} and delimiter != ";" and not in_file:
        return "."
    raise DataError(
        f"{first['doubt' + min(profile.doubts)]} could have a decimal mark or a thousands "
        "separator. Set decimal to point or comma."
    )
