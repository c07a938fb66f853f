"""The largest settings that fit a budget, found in few dry runs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from bros_core._data import DatasetSummary
from bros_core._errors import SpecError
from bros_core._estimate.report import Budget
from bros_core._spec import SOLVERS, Job, check_fit


def fit_budget(
    spec: Job, summary: DatasetSummary, limit: int, peak: Callable[..., int], floor: int
) -> Budget:
    """`peak` takes changes to the spec. `floor` is Y and Z, which only their storage shrinks."""
    ratio, size, hopeful = 0, 0, floor <= limit
    if hopeful and SOLVERS[spec.solver].projects:
        # At 1 nothing is projected, and with no projectors that can take less than 0.99.
        whole = peak(rank_ratio=1.0) <= limit
        ratio = 100 if whole else _largest(lambda n: peak(rank_ratio=n / 100), 99, limit)
    if hopeful:
        size = _largest_micro_batch(spec, summary, limit, peak)
    fits, changes = peak() <= limit, None
    for wanted in () if fits else _remedies(spec, limit, floor):
        own = {name: value for name, value in wanted.items() if getattr(spec, name) != value}
        if peak(**own) <= limit:
            changes = own
        elif peak(**own, micro_batch_size=1) <= limit:
            found = _largest_micro_batch(spec, summary, limit, partial(peak, **own))
            changes = own | {"micro_batch_size": found} if found else None
        if changes:
            break
    return Budget(
        bytes=limit,
        fits=fits,
        largest_rank_ratio=ratio / 100 or None,
        largest_micro_batch_size=size or None,
        changes={} if fits else changes,
    )


def _remedies(spec: Job, limit: int, floor: int) -> Iterator[dict[str, Any]]:
    """What costs only time comes first, then bf16 storage, and a lower rank last."""
    solver, lean = SOLVERS[spec.solver], {"recompute": True, "keep_activations": 0.0}
    narrow = {} if solver.subtracts else {"storage": "bf16", "hvp": "exact"}
    if floor <= limit:
        yield from ({}, lean)
    if floor / (1 if spec.storage == "bf16" else 2) <= limit:
        yield from (narrow, lean | narrow)
        for share in (2, 4) if solver.projects else ():
            yield lean | narrow | {"rank_ratio": spec.rank_ratio / share}


def _largest_micro_batch(
    spec: Job, summary: DatasetSummary, limit: int, peak: Callable[..., int]
) -> int:
    size = _largest(lambda n: peak(micro_batch_size=n), spec.batch_size, limit)
    while size and not _accepted(spec, summary, size):
        size -= 1
    return size


def _largest(peak: Callable[[int], int], high: int, limit: int) -> int:
    """From 1 to `high`, or 0. A peak is nearly linear, so most guesses follow a straight line."""
    if peak(high) <= limit:
        return high
    low, guesses = int(peak(1) <= limit), 0
    while low and high - low > 1:
        guesses += 1
        share = (limit - peak(low)) / (peak(high) - peak(low)) if guesses % 3 else 0.5
        middle = min(max(low + int(share * (high - low)), low + 1), high - 1)
        low, high = (middle, high) if peak(middle) <= limit else (low, middle)
    return low


def _accepted(spec: Job, summary: DatasetSummary, micro_batch_size: int) -> bool:
    try:
        check_fit(spec.model_copy(update={"micro_batch_size": micro_batch_size}), summary)
    except SpecError:
        return False
    return True
