"""A row as a language model's tokens, and what had to change for the model to read it."""

from collections.abc import Iterator
from enum import IntFlag
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

IGNORED = -100


class Change(IntFlag):
    """Checkpoints store these numbers."""

    NONE = 0
    CUT = 1
    SYSTEM_JOINED = 2
    TOOLS_AS_TEXT = 4
    REASONING_AS_TEXT = 8
    REASONING_DROPPED = 16
    TURNS_JOINED = 32
    NO_TEMPLATE = 64


_SAID = {
    Change.CUT: "were cut short, and only a part of each counts. Raise model.sequence_length to "
    "read them whole",
    Change.SYSTEM_JOINED: "have a system prompt that the model's chat template does not take. It "
    "was put before the user's words",
    Change.TOOLS_AS_TEXT: "have tools, calls or results that the model's chat template does not "
    "write. They were written as text",
    Change.REASONING_AS_TEXT: "have reasoning that the model's chat template does not write. It "
    "was put before the answer",
    Change.REASONING_DROPPED: "have reasoning that the model's chat template leaves out, so it is "
    "not learned",
    Change.TURNS_JOINED: "have turns in an order that the model's chat template refuses. "
    "Neighbours of one role were joined",
    Change.NO_TEMPLATE: "do not go through the model's chat template, and were read as plain text",
}


class Tokens(NamedTuple):
    inputs: list[int]
    targets: list[int]
    """What the model should write. `IGNORED` stands where nothing is learned."""
    changes: int = Change.NONE
    length: int = 0
    """Of the whole row, before any cut."""

    @property
    def cut(self) -> bool:
        return bool(self.changes & Change.CUT)


def fitted(
    ids: list[int],
    learned: list[bool],
    longest: int,
    changes: int = Change.NONE,
    *,
    keeps_first: bool = False,
    version: int = 2,
) -> Tokens:
    """A long row loses its start. Its last answer stays whole, or has half of the room."""
    targets = [token if wanted else IGNORED for token, wanted in zip(ids, learned, strict=True)]
    if (length := len(ids)) > longest:
        changes |= Change.CUT
        skipped = _skipped(learned, longest, version)
        kept = slice(skipped, skipped + longest)
        ids, targets = [ids[0 if keeps_first else skipped], *ids[kept][1:]], targets[kept]
    return Tokens(ids[:-1] or ids[:1], targets[1:] or [IGNORED], changes, length)


def _skipped(learned: list[bool], longest: int, version: int) -> int:
    starts = [n for n, now in enumerate(learned) if now and not (n and learned[n - 1])]
    if version == 1 or not starts:
        first = starts[0] if starts else len(learned)
        return max(0, min(first - longest // 2, len(learned) - longest))
    end = len(learned) - learned[::-1].index(True)
    fits = end - starts[-1] <= longest - max(2, longest // 8)
    return max(0, end - longest if fits else min(starts[-1] - longest // 2, end - longest))


def count_cut(changes: ArrayLike) -> int:
    return int(np.count_nonzero(np.asarray(changes, int) & Change.CUT))


def change_warnings(changes: ArrayLike, whose: str) -> Iterator[str]:
    """`changes` has a number for each row."""
    flags = np.asarray(changes, int)
    for change, said in _SAID.items():
        if count := np.count_nonzero(flags & change):
            yield f"{count:,} of {whose} {len(flags):,} rows {said}."
