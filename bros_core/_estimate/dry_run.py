"""A dry run: a job's first two steps on shape-only tensors, to see what they hold."""

import json
from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided

from bros_core._data import (
    Dataset,
    DatasetSummary,
    LabelledData,
    Lines,
    RowsData,
    Split,
    TextData,
    is_text,
)
from bros_core._engine import Loss, MicroBatch, Segment
from bros_core._estimate.shape_only import ShapeOnlyMode
from bros_core._recursion import Recursion
from bros_core._spec import DatasetSpec, Job, split_sizes, window_length
from bros_core._training import build_task, without_weights

_EVALUATED_TOKENS = 2**16


class DryRun(NamedTuple):
    """Bytes, but for the last two."""

    state: int
    directions: int
    activations: int
    lower: int
    upper: int
    parameters: int
    micro_batch_size: int


def made_up(spec: Job, summary: DatasetSummary, *, evaluated: bool = False) -> tuple[Job, Dataset]:
    """Data of the same shape. To be `evaluated` on, it has as much text as that reads."""
    text = partial(_text, most=_EVALUATED_TOKENS * evaluated)
    makers: dict[str, Any] = {"text": text, "rows": _rows, "labelled": _labelled}
    changes = {"dataset": DatasetSpec(id="made-up"), "steps": max(spec.steps, 2)}
    return spec.model_copy(update=changes), makers[summary.kind](spec, summary)


def dry_run(spec: Job, summary: DatasetSummary) -> DryRun:
    spec, data = made_up(spec, summary)
    sizes, counts, idle = [], [], False

    def first_part(draw: Callable[[], Loss]) -> Loss:
        """The micro-batches of a step all hold the same."""
        if idle:
            return [MicroBatch(None, [Segment(lambda _: torch.zeros(()))])]
        first, *others = draw()
        counts.append(1 + len(others))
        sizes.append(first.start.shape[0] if hasattr(first.start, "shape") else spec.batch_size)
        return [first]

    with ShapeOnlyMode() as memory, without_weights():
        whole = build_task(spec, data, torch.device("cpu")).problem
        lower, upper = partial(first_part, whole.lower_loss), partial(first_part, whole.upper_loss)
        recursion = Recursion(whole._replace(lower_loss=lower, upper_loss=upper), spec)
        # A first step, on a loss that costs nothing, gives the optimizers their state.
        recursion.resume()
        differences, recursion.differences, idle = recursion.differences, None, True
        recursion.step()
        recursion.differences, idle = differences, False
        if differences:
            differences.begin_dry_run()
        for block in recursion.auxiliary:
            block.fill_(1e-3)
        estimate = recursion.estimate()
        held = memory.live
        recursion.advance(estimate)
        del estimate
        recursion.finish_step()
    y, x = (sum(each.nbytes for each in part) for part in (recursion.lower, whole.upper))
    parameters = sum(parameter.numel() for parameter in whole.model.parameters())
    state, held = memory.live, max(held, memory.live)
    directions = held - state + recursion.accumulation_bytes(max(counts))
    return DryRun(state, directions, memory.peak - held, y, x, parameters, max(sizes))


def _labelled(spec: Job, summary: DatasetSummary) -> Dataset:
    shape, rng = summary.feature_shape, np.random.default_rng(0)

    def split(rows: int) -> Split | None:
        # Each row is the one before, moved along by a value, so all take the room of one.
        values: Any = rng.integers(256, size=rows + prod(shape), dtype=np.uint8)
        if is_text(summary.columns):
            values = np.where(values < 40, 32, 97 + values % 26).astype(np.uint8)
        elif len(shape) == 1:
            values = values.astype(np.float32)
        strides = values[: prod(shape)].reshape(shape).strides
        x = as_strided(values, (rows, *shape), (values.itemsize, *strides), writeable=False)
        return Split(x, np.arange(rows) % len(summary.classes)) if rows else None

    train, validation, test = map(split, split_sizes(spec, summary.rows))
    assert train is not None
    return LabelledData(tuple(summary.classes), train, validation, test, (), tuple(summary.columns))


def _text(spec: Job, summary: DatasetSummary, most: int) -> Dataset:
    vocabulary, least = summary.vocabulary_size or 256, 16 * window_length(spec)
    tokens = np.resize(np.frombuffer(b"a b ", np.uint8), max(least, most)) % min(vocabulary, 255)
    splits: Any = {
        name: {domain: tokens[: max(least, count)] for domain, count in split.items()}
        for name, split in summary.tokens.items()
    }
    return TextData(tuple(summary.domains), vocabulary, **splits)


def _rows(spec: Job, summary: DatasetSummary) -> Dataset:
    """Each as long as a row may be."""
    line = json.dumps({"text": "a b " * spec.model.size("sequence_length")}).encode()
    ends = len(line) * np.arange(1, 2 * spec.batch_size + 9)
    lines = Lines(np.frombuffer(line * len(ends), np.uint8), ends)
    return RowsData(lines, lines)
