"""The rows to check next: those whose verdict is least sure, mixed with rows drawn at random.

The random rows are the start of one fixed shuffle of the rows. So which decisions are a fair sample
follows from the decisions alone, however and wherever they were made.
"""

from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._reviews.table import Verdict

Integers = NDArray[np.int64]

# Every other row is random, until there are enough of them to estimate from.
_ENOUGH_RANDOM, _LATER_ONE_IN = 100, 5
# The sample ends where a reviewer has skipped more than this share of the shuffle, or so many in a
# row. Past that, the decided rows are those that were chosen for their doubt.
_MOST_SKIPPED, _GAP = 0.25, 3


class Proposed(NamedTuple):
    row: int
    """Its place in the table."""
    reason: Literal["doubtful", "random"]


def _shuffled(positions: Integers) -> Integers:
    """Ordered by SplitMix64 of each position, so a part of the rows keeps its order.

    Stored decisions rely on this order: it must never change.
    """
    keys = positions.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return np.argsort(keys)


def drawn_at_random(positions: Integers, decided: Collection[int]) -> set[int]:
    """Of the decided rows among these, those that are a random sample."""
    start = positions[_shuffled(positions)[: 2 * len(decided)]]
    places = np.flatnonzero(np.isin(start, list(decided)))
    places = places[np.logical_and.accumulate(np.diff(places, prepend=-1) <= _GAP)]
    skipped = 1 - np.arange(1, len(places) + 1) / (places + 1)
    # A row or two just past the end were most likely decided for their doubt as well.
    ends_a_run = places - np.r_[-2, -1, places][:-2] == 2
    length = np.flatnonzero(ends_a_run & (skipped <= _MOST_SKIPPED)).max(initial=-1) + 1
    return set(start[places[:length]].tolist())


def propose(
    verdicts: Iterable[Verdict], decided: Collection[int], count: int
) -> tuple[list[Proposed], set[int]]:
    """The next rows, and the decided ones that were drawn at random."""
    found = np.fromiter(((v.position, v.risk) for v in verdicts), np.dtype("i8, f8"))
    positions, risks = found["f0"], found["f1"]
    taken, sample = np.isin(positions, list(decided)), drawn_at_random(positions, decided)
    queues = {
        "doubtful": iter(np.argsort(-risks, kind="stable")),
        "random": iter(_shuffled(positions)),
    }
    proposed: list[Proposed] = []
    random, chosen = len(sample), int(taken.sum()) - len(sample)
    for _ in range(min(count, int((~taken).sum()))):
        is_due = random < min(chosen, _ENOUGH_RANDOM) or _LATER_ONE_IN * random < chosen + random
        reason: Literal["doubtful", "random"] = "random" if is_due else "doubtful"
        row = next(int(row) for row in queues[reason] if not taken[row])
        taken[row], random, chosen = True, random + is_due, chosen + (not is_due)
        proposed.append(Proposed(row, reason))
    return proposed, sample
