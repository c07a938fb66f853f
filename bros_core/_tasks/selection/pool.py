"""The job's rows: the pool, and the target, of which some is held out to judge the scores."""

import json
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._data import ANSWER, Lines, Sample, Turn, read_sample
from bros_core._tasks.shared.text.rows import row_id, samples

# A third of the target is held out, within these bounds.
_MOST_HELD, _MOST_REFERENCE = 64, 512


class Target(NamedTuple):
    reference: list[Sample]
    """What the scores are measured against."""
    held: list[Sample]
    """Known good rows that no score has seen."""
    corrupted: list[Sample]
    """The held rows, each with another's answer."""


def split_target(lines: Lines, rng: np.random.Generator) -> Target:
    """Rows with one prompt stay together, or a held row would be half known already."""
    drawn = samples(lines, rng.permutation(len(lines))[: _MOST_HELD + _MOST_REFERENCE])
    groups: dict[str, list[Sample]] = {}
    for sample in drawn:
        groups.setdefault(sample.prompt or sample.answer, []).append(sample)
    rows = [sample for group in groups.values() for sample in group]
    count = min(_MOST_HELD, len(rows) // 3)
    held = [rows[place] for place in rng.permutation(count)]
    return Target(
        rows[count:], held, [_corrupted(s, rows[n + 1 :] + rows) for n, s in enumerate(held)]
    )


def _corrupted(sample: Sample, others: list[Sample]) -> Sample:
    """Plain text has no prompt to contradict, so it gets another's second half."""
    unlike = (
        o for o in others if o.answer != sample.answer and o.prompt != (sample.prompt or None)
    )
    own, other = sample.answer, next(unlike, others[0]).answer
    answer = other if sample.prompt else own[: len(own) // 2] + other[len(other) // 2 :]
    return sample._replace(turns=(*sample.turns[:-1], Turn(ANSWER, answer)))


class PoolFacts(NamedTuple):
    """What a reading of the whole pool shows, for each row."""

    ids: list[str | None]
    original: NDArray[np.int64]
    """The first row that says the same, which for most rows is the row itself."""
    fingerprints: NDArray[np.int64]


def scan_pool(lines: Lines, id_field: str) -> PoolFacts:
    ids: list[str | None] = []
    fingerprints = np.empty(len(lines), np.int64)
    for row in range(len(lines)):
        record: dict[str, Any] = json.loads(lines[row])
        fingerprints[row] = read_sample(record).fingerprint()
        ids.append(row_id(record, id_field))
    _, firsts, kinds = np.unique(fingerprints, return_index=True, return_inverse=True)
    return PoolFacts(ids, firsts[kinds], fingerprints)
