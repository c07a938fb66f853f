"""The time to an answer with nothing cached, beside embedding and then running cleanlab."""

import os
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.figures import record
from benchmarks.label_errors.baseline import features, with_cleanlab
from benchmarks.label_errors.cases import TRUSTED, Draw
from benchmarks.label_errors.files import as_dataset
from benchmarks.label_errors.quality import suggested
from benchmarks.label_errors.sources import SHARED

_SIZES = {"news": (10_000, "news items"), "cifar": (2000, "photographs")}


def speed(folder: Path, seeds: range | None, development: bool) -> dict[str, bool]:
    lines, targets = [], {}
    for source, (size, noun) in _SIZES.items():
        pool = SHARED[source](folder)
        trusted, train = np.split(
            np.random.default_rng(0).permutation(len(pool.truth))[:size], [TRUSTED]
        )
        labels = pool.given.copy()
        labels[trusted] = pool.truth[trusted]
        data = as_dataset(Draw(pool, {"train": train, "validation": trusted}, labels))
        with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, BROS_DATA_DIR=empty):
            started, x = time.perf_counter(), features(data)
            embedding = time.perf_counter() - started
        theirs = embedding + with_cleanlab(data, x, "logistic").seconds
        with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, BROS_DATA_DIR=empty):
            ours, again = suggested(data).seconds, suggested(data).seconds
        lines.append([f"{size:,} {noun}", *(f"{s:.0f}" for s in (ours, again, embedding, theirs))])
        targets[f"{source}: {ours / theirs:.2f} times the time, at most 2"] = ours <= 2 * theirs
    columns = ["BROS", "BROS, again", "Embedding alone", "Embedding and cleanlab"]
    record("label_errors/speed", ["Data", *columns], lines)
    return targets
