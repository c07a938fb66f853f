"""The estimate of a job's time, beside the time that the job then takes."""

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

import bros_core
from benchmarks.figures import record
from benchmarks.harness import conclude
from benchmarks.label_errors.cases import CASES as LABELLED
from benchmarks.label_errors.cases import draw
from benchmarks.label_errors.files import as_dataset
from benchmarks.mixing.cases import GPT, Stock, languages
from bros_core._data import Dataset

_CLEANING, _MIXTURE = {"task": "data_cleaning"}, {"task": "data_mixture"}
_REWEIGHTING, _REPRESENTATION = {"task": "sample_reweighting"}, {"task": "hyper_representation"}
_ENSEMBLE = _CLEANING | {"blend": {}}
_HELD_OUT = {"table": 500, "images": 500, "photographs": 100}
_DISTILGPT2 = {"source": "distilbert/distilgpt2", "sequence_length": 64}

Cases = dict[str, tuple[str, dict[str, Any]]]
"""The kind of data, and the spec."""
DEVELOPMENT: Cases = {
    "logistic": ("table", _CLEANING | {"steps": 1500}),
    "ViT": ("images", _REWEIGHTING | {"steps": 40}),
    "GPT": ("text", _MIXTURE | {"steps": 40}),
    "search": ("text", _MIXTURE | {"model": GPT, "mixture": {"tokens": 32_000, "rounds": 2}}),
}
CASES: Cases = {
    "Cleaning a table with an MLP, and a refit": (
        "table",
        _CLEANING | {"model": {"name": "mlp"}, "steps": 1000, "refit": {"method": "soft"}},
    ),
    "The ensemble on 20,000 rows of 200 numbers": ("table", _ENSEMBLE | {"batch_size": 2048}),
    "The ensemble on the letter table": ("letter", _ENSEMBLE),
    "The ensemble on 400 photographs": ("photographs", _ENSEMBLE),
    "Reweighting images with a ViT, `ma_soba`": (
        "images",
        _REWEIGHTING | {"solver": "ma_soba", "hvp": "exact", "steps": 80, "batch_size": 48},
    ),
    "A ResNet's representation": ("images", _REPRESENTATION | {"steps": 60}),
    "A mixture with a GPT of width 256, and main models": (
        "text",
        _MIXTURE
        | {"model": {"width": 256, "depth": 3}, "solver": "one_sided", "lower_steps": 4}
        | {"steps": 40, "mixture": {"main_steps": 30}},
    ),
    "A mixture with distilgpt2": (
        "text",
        _MIXTURE | {"model": _DISTILGPT2, "steps": 6, "batch_size": 2, "eval_every": 6},
    ),
    "A mixture for a budget of 100,000 tokens": (
        "text",
        _MIXTURE | {"model": GPT | {"width": 96}, "mixture": {"tokens": 100_000}},
    ),
}


def _labelled(rows: int, *shape: int) -> Dataset:
    """Each class has a pattern of its own, under noise."""
    rng = np.random.default_rng(0)
    labels = rng.integers(10, size=rows)
    x = rng.integers(100, size=(10, *shape))[labels] + rng.integers(156, size=(rows, *shape))
    return bros_core.from_arrays((x.astype(np.uint8 if shape[1:] else np.float32), labels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds text/")
    parser.add_argument("--development", action="store_true", help="the cases to tune on")
    given, targets = parser.parse_args(), {}
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)
    data = {
        "table": _labelled(20_000, 200),
        "images": _labelled(3000, 32, 32, 3),
        "photographs": _labelled(400, 48, 48, 3),
        "letter": as_dataset(draw(given.data, LABELLED["letter, flips"], 1, development=False)),
        "text": languages(Stock(given.data)).dataset(),
    }
    for name, (kind, own) in (DEVELOPMENT if given.development else CASES).items():
        held_out = {"validation_size": _HELD_OUT[kind]} if kind in _HELD_OUT else {}
        spec = {"dataset": {"id": "own"} | held_out, "device": "cpu"} | own
        told, started = bros_core.estimate_memory(spec, data[kind]).seconds or 0, time.thread_time()
        # With no embeddings in the cache.
        with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, BROS_DATA_DIR=folder):
            bros_core.run(spec, data[kind])
        ratio = told / (taken := time.thread_time() - started)
        header = ["Job", "Estimate, seconds", "Measured, seconds", "Ratio"]
        row = [name, f"{told:.0f}", f"{taken:.0f}", f"{ratio:.2f}"]
        record("memory/durations", header, [row], save=not given.development)
        targets[f"{name}: within a factor of 1.5"] = 1 / 1.5 <= ratio <= 1.5
    conclude(targets)


if __name__ == "__main__":
    main()
