"""What bf16 storage and several lower steps cost a task in quality, and save it in time."""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import torch
from sklearn.metrics import roc_auc_score

import bros_core
from benchmarks.figures import record
from benchmarks.harness import conclude, spread
from benchmarks.pretrained import mixture, pools, selection
from benchmarks.reweighting import read_images
from bros_core._data import Dataset

Spec = dict[str, Any]

DEFAULTS, BF16, ORDINARY = "`bros`", "`bros`, `storage: bf16`", "Ordinary training"
LOWER_STEPS = "`one_sided`, `lower_steps: 4`"
QUICK = "`one_sided`, `lower_steps: 12`"
QUICK_AND_SHORT = "`one_sided`, `lower_steps: 8`, `schedule.upper: constant`"
VARIANTS: dict[str, Spec] = {
    DEFAULTS: {},
    BF16: {"storage": "bf16"},
    LOWER_STEPS: {"solver": "one_sided", "lower_steps": 4},
    QUICK: {"solver": "one_sided", "lower_steps": 12},
    QUICK_AND_SHORT: {"solver": "one_sided", "lower_steps": 8, "schedule": {"upper": "constant"}},
    ORDINARY: {"solver": "none", "recompute": False},
}


def _read(splits: Mapping[str, Sequence[object]]) -> Dataset:
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in splits.items():
            Path(folder, f"{name}.jsonl").write_text("\n".join(map(json.dumps, rows)))
        return bros_core.read_dataset(*(Path(folder, f"{name}.jsonl") for name in splits))


def _domains(folder: Path) -> Dataset:
    return _read(mixture.splits(folder)["Python's standard library"])


def _pool(folder: Path) -> dict[str, list[pools.Row]]:
    """Of its 128 rows, 16 are good."""
    return pools.draw(folder / "text", pools.TEST["Arithmetic"], 32, 0)


def _images(folder: Path) -> Dataset:
    train, test = (read_images(folder / "cifar10" / f"{name}.tar.gz") for name in ("train", "test"))
    return bros_core.from_arrays(train, None, test)


class Column(NamedTuple):
    metric: str
    title: str
    style: str = ".3f"
    scale: int = 1
    with_range: bool = True

    def cell(self, values: Sequence[float]) -> str:
        scaled = [self.scale * value for value in values]
        return spread(scaled if self.with_range else [fmean(scaled)], self.style) if values else ""


class Case(NamedTuple):
    spec: Spec
    data: Callable[[Path], Dataset]
    columns: Sequence[Column]
    quality: str
    """The metric that the targets judge."""
    seeds: int
    """Of the recorded figures."""
    variants: Sequence[str]
    better: int = 1
    quick: tuple[str, float, float] | None = None
    """A variant, its loss to reach, and the most time, as a multiple of ordinary training's."""


_LOSS = Column("main_test_loss/target", "Test loss")
_EQUAL = Column("uniform_test_loss/target", "With equal weights", with_range=False)
_SECONDS = Column("seconds", "Seconds", ".0f", with_range=False)
_GPT = {"task": "data_mixture", "steps": 300, "mixture": {"main_steps": 200}}
_NOISY = {"label_noise": 0.4, "train_size": 2000, "validation_size": 1000}
CASES = {
    "gpt": Case(
        _GPT,
        _domains,
        [Column("weight/code_alpaca", "Code's weight", ".2f"), _LOSS, _EQUAL, _SECONDS],
        _LOSS.metric,
        seeds=3,
        variants=(DEFAULTS, BF16, QUICK, ORDINARY),
        better=-1,
        quick=(QUICK, 2.751, 1.5),
    ),
    "distilgpt2": Case(
        mixture.SPEC | {"mixture": {"main_steps": 18}},
        _domains,
        [_LOSS, _EQUAL, _SECONDS],
        _LOSS.metric,
        seeds=1,
        variants=(QUICK_AND_SHORT, ORDINARY),
        better=-1,
        quick=(QUICK_AND_SHORT, 3.238, 1.8),
    ),
    "selection": Case(
        selection.SPEC | {"precision": "full", "steps": 6, "selection": {"warmup_steps": 8}},
        lambda folder: _read(_pool(folder)),
        [Column("score_blend", "By `blend`"), Column("score_slope", "By `slope` alone")],
        "score_blend",
        seeds=3,
        variants=(DEFAULTS, BF16),
    ),
    "reweighting": Case(
        {"task": "sample_reweighting", "steps": 800, "dataset": _NOISY},
        _images,
        [
            Column("test_accuracy", "Test accuracy, %", ".1f", scale=100),
            Column("auroc_weight", "AUROC by weight"),
            _SECONDS,
        ],
        "test_accuracy",
        seeds=2,
        variants=(DEFAULTS, LOWER_STEPS, ORDINARY),
    ),
}


def measure(folder: Path, name: str, variant: str, seed: int) -> dict[str, float]:
    """The seconds are the processor's for the steps that learn the weights, or a selection's."""
    torch.set_num_threads(1)
    case, times = CASES[name], dict[int, float]()
    spec: Spec = case.spec | VARIANTS[variant] | {"seed": seed, "eval_every": case.spec["steps"]}
    spec["dataset"] = {"id": "own"} | spec.get("dataset", {})
    if variant == ORDINARY:
        spec.pop("mixture", None)
    data = case.data(folder)
    result = bros_core.run(
        spec, data, on_progress=lambda p: times.update({p.step: time.process_time()})
    )
    found, keys = result.metrics, [column.metric for column in case.columns]
    if "selection" in spec:
        good = [row["good"] for row in _pool(folder)["train"]]
        found = {key: roc_auc_score(good, result.hyperparameters[key]) for key in keys}
    found["seconds"] = result.seconds if "selection" in spec else times[spec["steps"]] - times[0]
    print(spec, {key: found.get(key) for key in keys}, file=sys.stderr, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds text/ and cifar10/")
    parser.add_argument("--case", "--model", choices=CASES, default="gpt")
    parser.add_argument("--seeds", type=int, help="by default, as many as the recorded figures")
    given = parser.parse_args()
    case = CASES[given.case]
    seeds = range(1, (given.seeds or case.seeds) + 1)
    with ProcessPoolExecutor(len(os.sched_getaffinity(0)), get_context("spawn")) as pool:
        runs = {
            (name, seed): pool.submit(measure, given.folder, given.case, name, seed)
            for seed, name in product(seeds, case.variants)
        }
        results = {run: future.result() for run, future in runs.items()}

    def values(name: str, column: str) -> list[float]:
        return [results[name, s][column] for s in seeds if column in results[name, s]]

    header = ["Variant", *(column.title for column in case.columns)]
    rows = {
        name: [name, *(column.cell(values(name, column.metric)) for column in case.columns)]
        for name in case.variants
    }
    record(f"savings/{given.case}", header, rows.values(), save=len(seeds) == case.seeds)
    targets, quality = {}, case.quality
    for name in (each for each in case.variants if each in (BF16, LOWER_STEPS)):
        worst = min(case.better * value for value in values(DEFAULTS, quality))
        found = case.better * fmean(values(name, quality))
        targets[f"{name}: no worse than the worst seed of {DEFAULTS}"] = found >= worst
        if name == LOWER_STEPS:
            ratio = fmean(values(name, "seconds")) / fmean(values(ORDINARY, "seconds"))
            targets[f"{name}: {ratio:.2f} of ordinary training's time, at most 2"] = ratio <= 2
    if case.quick:
        name, most_loss, most_time = case.quick
        loss = fmean(values(name, quality))
        ratio = fmean(values(name, "seconds")) / fmean(values(ORDINARY, "seconds"))
        targets[f"{name}: a loss of {loss:.3f}, at most {most_loss}"] = loss <= most_loss
        targets[f"{name}: {ratio:.2f} of the time, at most {most_time}"] = ratio <= most_time
    conclude(targets)


if __name__ == "__main__":
    main()
