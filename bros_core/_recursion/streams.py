"""Separate random streams from one seed, so that every solver sees the same data."""

from typing import Literal, get_args

import numpy as np

Stream = Literal[
    "split",
    "noise",
    "model",
    "train",
    "validation",
    "augment",
    "dropout",
    "projectors",
    "probes",
    "forest",
    "folds",
    "landmarks",
    "rounding",
]


def stream_seed(seed: int, stream: Stream, index: int = 0) -> int:
    sequence = np.random.SeedSequence(seed, spawn_key=(get_args(Stream).index(stream), index))
    return int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1))


def stream_rng(seed: int, stream: Stream, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(stream_seed(seed, stream, index))
