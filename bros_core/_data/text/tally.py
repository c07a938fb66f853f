"""Counting what a split holds that is not used as it was written."""

from collections import Counter

from bros_core._data.base.checks import UNSTORABLE, counted
from bros_core._data.files.source import Source

_MOST_REASONS, _PLACES_SHOWN = 40, 3
_Key = tuple[str, str, str]


class Tally:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._counts: Counter[_Key] = Counter()
        self._places: dict[_Key, list[str]] = {}

    def left_out(self, noun: str, reason: str, place: str) -> None:
        self._add(("left out ", noun, reason), place)

    def remark(self, noun: str, reason: str, place: str) -> None:
        self._add(("", noun, reason), place)

    def lines(self) -> list[str]:
        def line(key: _Key, count: int) -> str:
            (verb, noun, reason), places = key, self._places[key]
            more = f" and {count - len(places):,} more" * (count > len(places))
            return f"{verb}{f'{counted(count, noun)} {reason}'.strip()}: {'; '.join(places)}{more}."

        return [UNSTORABLE.sub("?", line(*item)) for item in self._counts.items()]

    def report(self) -> None:
        """None gives way to the limit on other warnings."""
        self._source.notes += [f"{self._source.split}: {line}" for line in self.lines()]

    def _add(self, key: _Key, place: str) -> None:
        # The names of roles and fields are the user's, and there may be any number of them.
        if key not in self._counts and len(self._counts) >= _MOST_REASONS and not key[0]:
            key = "", "further case", "of a field, a part or a role that is not read"
        self._counts[key] += 1
        if len(places := self._places.setdefault(key, [])) < _PLACES_SHOWN:
            places.append(place)
