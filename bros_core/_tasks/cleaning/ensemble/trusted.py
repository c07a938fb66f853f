"""Whether the trusted rows can speak for the training rows."""

from collections.abc import Iterator, Sequence
from math import log

import numpy as np

from bros_core._data import Reviewed, counted, listed
from bros_core._tasks.cleaning.ensemble.pool import Integers
from bros_core._tasks.shared.labelled.splits import Splits

FEW_TRUSTED = 50
# A random sample lacks a class of which it should have this many rows 1 time in 20.
_EXPECTED = 3
_ADVISED = 200


def _counts(splits: Splits) -> tuple[Integers, np.ndarray]:
    """Of each class: the trusted rows, and as many as its share of the labels would give."""
    assert splits.validation
    own, given = (
        np.bincount(s.y, minlength=len(splits.classes)) for s in (splits.validation, splits.train)
    )
    return own, given * own.sum() / given.sum()


def _left_out(splits: Splits) -> dict[int, int]:
    own, expected = _counts(splits)
    lacking = (own == 0) & (expected > _EXPECTED + log(len(own)))
    return {int(label): round(expected[label]) for label in np.flatnonzero(lacking)}


def stand_ins(splits: Splits, labels: Integers, rng: np.random.Generator) -> Integers:
    """Rows to take on trust for a class that was left out, which would else seem not to exist."""
    wanted = _left_out(splits) if splits.validation else {}
    drawn = [rng.permutation(np.flatnonzero(labels == label))[:n] for label, n in wanted.items()]
    return np.concatenate([np.empty(0, np.int64), *drawn])


def fair_rows(splits: Splits, reviewed: Sequence[Reviewed]) -> int:
    """How many trusted rows, from the first, were not chosen for being doubtful."""
    chosen = sum(row.label is not None and not row.random for row in reviewed)
    return len(splits.validation.y) - chosen if splits.validation else 0


def trust_warnings(splits: Splits, fair: int) -> Iterator[str]:
    is_small = len(splits.train.y) < 2 * _ADVISED
    if not splits.validation:
        advised = "some" if is_small else f"about {_ADVISED}"
        yield (
            "There is no validation set, so no bilevel step was taken. Labels that disagree with "
            "similar rows are found. Errors that are made the same way every time, as a rule's "
            "are, cannot be seen, and accuracy is only agreement with the given labels. Review "
            f"{advised} of the proposed rows and run again, or give checked rows as validation."
        )
        return
    own, expected = _counts(splits)
    if 4 * fair < own.sum():
        yield (
            f"Only {fair:,} of the {own.sum():,} trusted rows were drawn at random. The others may "
            "be unlike the rest, so the suspicions and the estimates may be far off. Review rows "
            "as they are proposed, which mixes random ones in."
        )
    elif fair < FEW_TRUSTED:
        rows = counted(fair, "trusted row") + " drawn at random" * bool(fair < own.sum())
        advice = "Review more rows" if is_small else f"Give or review about {_ADVISED}"
        yield f"With only {rows} the estimates are rough. {advice}."
    if lacking := [splits.classes[label] for label in _left_out(splits)]:
        yield (
            f"No trusted row has the class {listed(lacking)}, so some training rows of it were "
            "taken on trust. Check some rows of it, and add them."
        )
    elif (
        own.sum() >= FEW_TRUSTED
        and own.var() < own.mean() / 10
        and expected.max() > 2 * expected.min()
    ):
        yield (
            "The trusted rows have as many of each class, but the training rows do not. Unless "
            "they were drawn at random, rows of the larger classes are doubted too readily."
        )
