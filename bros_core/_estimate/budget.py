"""The largest settings that fit a budget, found in few rehearsals."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bros_core._data import DatasetSummary
from bros_core._errors import SpecError
from bros_core._estimate.report import Budget
from bros_core._spec import SOLVERS, Job, check_fit


def fit_budget(spec: Job, summary: DatasetSummary, limit: int, peak: Callable[..., int]) -> Budget:
    """`peak` takes changes to the spec."""
    ratio = None
    if SOLVERS[spec.solver].projects:
        # At 1 nothing is projected, and with no projectors that can take less than 0.99.
        whole = peak(rank_ratio=1.0) <= limit
        ratio = 100 if whole else _largest(lambda n: peak(rank_ratio=n / 100), 99, limit)
    return Budget(
        bytes=limit,
        fits=peak() <= limit,
        largest_rank_ratio=ratio / 100 if ratio else None,
        largest_micro_batch_size=_largest_micro_batch(spec, summary, limit, peak) or None,
        changes=_changes(spec, summary, limit, peak),
    )


def _changes(
    spec: Job, summary: DatasetSummary, limit: int, peak: Callable[..., int]
) -> dict[str, Any] | None:
    """What costs only time comes first, then bf16 storage, and a lower rank last."""
    if peak() <= limit:
        return {}
    solver = SOLVERS[spec.solver]
    lean = {"recompute": True, "keep_activations": 0.0}
    narrow = {} if solver.subtracts else {"storage": "bf16"}
    lower_ranks = [{"rank_ratio": spec.rank_ratio / n} for n in (2, 4) if solver.projects]
    tried: list[dict[str, Any]] = [{}, lean, narrow, lean | narrow]
    for wanted in (*tried, *(lean | narrow | rank for rank in lower_ranks)):
        changes = {name: value for name, value in wanted.items() if getattr(spec, name) != value}
        if peak(**changes, micro_batch_size=1) > limit:
            continue
        if peak(**changes) <= limit:
            return changes
        if size := _largest_micro_batch(spec, summary, limit, partial(peak, **changes)):
            return changes | {"micro_batch_size": size}
    return None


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
