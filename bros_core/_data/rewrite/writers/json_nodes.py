"""Where the values of a JSON text stand. The standard decoder says where each one ends."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

from bros_core._data.rewrite.text import Patch

_DECODER = json.JSONDecoder()
_BETWEEN = re.compile(r"[\s\ufeff,:]*")
_INNER_MARKS = re.compile("(?<=[\r\n])\ufeff+")


class Node:
    def __init__(self, text: str, start: int, key_start: int | None = None) -> None:
        self._text, self.start = text, _skip(text, start)
        self.end: int = _DECODER.raw_decode(text, self.start)[1]
        self.key_start = self.start if key_start is None else key_start

    @classmethod
    def root(cls, text: str) -> "Node":
        # The readers pass over a byte order mark at the start of any line.
        return cls(_INNER_MARKS.sub(lambda marks: " " * len(marks[0]), text), 0)

    @property
    def written(self) -> str:
        return self._text[self.start : self.end]

    @property
    def value(self) -> Any:
        return json.loads(self.written)

    @property
    def is_list(self) -> bool:
        return self._text[self.start] == "["

    @property
    def is_object(self) -> bool:
        return self._text[self.start] == "{"

    def items(self) -> Iterator[tuple[Any, "Node"]]:
        """Of an object, with any repeated keys, or of a list by position."""
        text, count = self._text, 0
        at = _skip(text, self.start + 1) if self.is_list or self.is_object else self.end
        while at < self.end - 1:
            key, after = _DECODER.raw_decode(text, at) if self.is_object else (count, at)
            yield key, (node := Node(text, after, at))
            at, count = _skip(text, node.end), count + 1

    @cached_property
    def children(self) -> dict[Any, "Node"]:
        return dict(self.items())

    def without(self, keys: Collection[Any]) -> Iterator[Patch]:
        """Each item goes with the comma after it, and the last ones with that before them."""
        items: Sequence[tuple[Any, Node]] = list(self.items()) if keys else ()
        last = max((at for at, (key, _) in enumerate(items) if key not in keys), default=-1)
        for at in range(last):
            if items[at][0] in keys:
                yield Patch(items[at][1].key_start, items[at + 1][1].key_start, "")
        if last < len(items) - 1:
            start = items[last][1].end if last >= 0 else items[0][1].key_start
            yield Patch(start, items[-1][1].end, "")


def _skip(text: str, at: int) -> int:
    found = _BETWEEN.match(text, at)
    return found.end() if found else at
