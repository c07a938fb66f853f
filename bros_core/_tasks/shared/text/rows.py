"""Whole rows of text: reading them, their losses in batches, and examples to look at."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import UNSTORABLE, Lines, Sample, read_sample, value_of
from bros_core._engine import Loss
from bros_core._recursion import stream_rng
from bros_core._spec import Job
from bros_core._tasks.shared.sampling import ShuffledBatches, micro_batches
from bros_core._training import PretrainedLM

_EXAMPLES, _EXAMPLE_LENGTH = 20, 1000

Rows = Callable[[NDArray[np.int64]], Sequence[Sample]]


def samples(lines: Lines, rows: Iterable[int]) -> list[Sample]:
    return [read_sample(json.loads(lines[row])) for row in rows]


def row_id(record: dict[str, Any], id_field: str) -> str | None:
    own = value_of(record, id_field)
    return None if own is None else UNSTORABLE.sub("?", str(own))[:256]


def batch_losses(
    spec: Job, model: PretrainedLM, rows: Rows, count: int, stream: int, x: Tensor
) -> tuple[Callable[[], Loss], ShuffledBatches]:
    """The mean loss of the next batch, and its sampler. `x` weighs each place in a batch."""
    batches = ShuffledBatches(count, spec.batch_size, stream_rng(spec.seed, "train", stream))

    def loss() -> Loss:
        batch = list(map(model.tokens, rows(next(batches))))
        return model.loss(batch, lambda: x / len(batch), spec)

    return loss, batches


def one_pass(spec: Job, model: PretrainedLM, rows: Rows, count: int, x: Tensor) -> Iterable[Loss]:
    """Losses whose mean is that of all the rows."""
    parts = micro_batches(count, spec.batch_size)
    for part in parts:
        batch = list(map(model.tokens, rows(np.arange(part.start, min(part.stop, count)))))
        yield model.loss(batch, lambda: x * (len(parts) / count), spec)


def examples(
    lines: Lines, scores: NDArray[np.float64], rows: NDArray[np.int64]
) -> list[dict[str, object]]:
    """The first of these rows, as the web page shows them."""
    return [
        {
            "index": int(lines.indexes[row]),
            "score": float(scores[row]),
            "prompt": sample.prompt[-_EXAMPLE_LENGTH:],
            "answer": sample.answer[:_EXAMPLE_LENGTH],
        }
        for row, sample in zip(rows[:_EXAMPLES], samples(lines, rows[:_EXAMPLES]), strict=True)
    ]
