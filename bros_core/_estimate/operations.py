"""Counts the operations of shape-only code, and finds what they take on this machine."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from statistics import median
from typing import Any

import torch
from torch import Tensor
from torch.utils.flop_counter import FlopCounterMode

from bros_core._engine import tree_leaves
from bros_core._estimate.shape_only import (
    Call,
    Shape,
    ShapeOnlyMode,
    bound,
    describe_call,
    is_view,
    on_meta,
)

# The calling thread works or spins while an operation lasts, and a busy machine adds nothing.
_clock = time.thread_time
_TIMING_SECONDS, _LONGEST_SECONDS, _LARGEST_BYTES = 4, 0.3, 2**29
# Counting pushes the job's own code out of the caches. Fitted on the benchmark's development cases.
_WARM_SHARE = 0.65


class Stopwatch:
    def __init__(self) -> None:
        self.seconds, self.times, self._since = 0.0, 1.0, _clock()

    @contextmanager
    def repeated(self, times: float) -> Iterator[None]:
        """What is done within it counts so many times."""
        self.lap()
        before, self.times = self.times, self.times * times
        try:
            yield
        finally:
            self.lap()
            self.times = before

    def lap(self) -> None:
        self.seconds += self.times * ((now := _clock()) - self._since)
        self._since = now

    def skip(self) -> None:
        """The time since the last lap does not count."""
        self._since = _clock()


class CountingMode(ShapeOnlyMode):
    def __init__(self) -> None:
        super().__init__()
        self.calls: dict[tuple[Any, Call], float] = Counter()  # type: ignore[assignment]
        self.count = 0.0
        """All operations, views too."""
        self.between = Stopwatch()
        """What Python and autograd took between them."""

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.between.lap()
        self.count += (times := self.between.times)
        if times and not is_view(func):
            self.calls[func, describe_call(args, kwargs or {}, [])] += times
        result = super().__torch_dispatch__(func, types, args, kwargs)
        self.between.skip()
        return result


def seconds_of(counted: CountingMode) -> float:
    """The costliest operations are run for real, and the rest priced by arithmetic and bytes."""
    guesses = {key: _guess(*key) for key in counted.calls}
    total, deadline = 0.0, _clock() + _TIMING_SECONDS
    for key in sorted(guesses, key=lambda key: -counted.calls[key] * guesses[key][0]):
        seconds, size = guesses[key]
        if seconds < _LONGEST_SECONDS and size < _LARGEST_BYTES and _clock() < deadline:
            # It may not take made-up values.
            with suppress(RuntimeError, ValueError, IndexError, TypeError):
                seconds = _timed(bound(*key, _filled, "cpu"))
        total += counted.calls[key] * seconds
    python = max(0.0, counted.between.seconds - counted.count * _counting_overhead())
    return total + _WARM_SHARE * python


def _filled(shape: Shape) -> Tensor:
    """Zero is a valid index, and one a number that every function takes."""
    room = on_meta(shape).untyped_storage().nbytes() // shape.dtype.itemsize
    values = torch.full((room,), int(shape.dtype.is_floating_point), dtype=shape.dtype)
    return values.as_strided(shape.size, shape.stride)


def _timed(run: Callable[[], object]) -> float:
    found = list[float]()
    while len(found) < 5 and sum(found[1:]) < 0.01:
        start = _clock()
        run()
        found.append(_clock() - start)
    return median(found[1:])


def _guess(func: Any, call: Call) -> tuple[float, int]:
    """Seconds, and the bytes that it reads and writes."""
    run, result = bound(func, call, on_meta, "meta"), None
    with FlopCounterMode(display=False) as counter, suppress(RuntimeError):
        result = run()
    tensors = [x for x in tree_leaves((run.args, run.keywords, result)) if isinstance(x, Tensor)]
    size, seconds = sum(x.nbytes for x in tensors), 0.0
    if arithmetic := counter.get_total_flops():
        seconds = arithmetic * _seconds_per_flop(tensors[0].dtype)
    return max(seconds, size * _seconds_per_byte()), size


@cache
def _seconds_per_flop(dtype: torch.dtype) -> float:
    # A CPU without bf16 is many times slower in it.
    side = 768 if dtype == torch.float32 else 256
    square = torch.ones(side, side, dtype=dtype)
    return _timed(lambda: square @ square) / (2 * side**3)


@cache
def _seconds_per_byte() -> float:
    values = torch.ones(2**24)
    return _timed(lambda: values + 1) / (2 * values.nbytes)


def _counting_overhead() -> float:
    """What it takes only to hand an operation to a mode and back."""
    value, count = torch.ones(1), 500

    def run() -> None:
        for _ in range(count):
            value.add(value)

    mode = CountingMode()
    with mode:
        run()
    return (mode.between.seconds - _timed(run) / 2) / count
