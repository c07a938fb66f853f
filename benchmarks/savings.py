"""What bf16 storage and several lower steps cost a task in quality, and save it in time."""

import argparse
import json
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
from benchmarks.harness import conclude, print_table, spread
from benchmarks.pretrained import mixture, pools, selection
from benchmarks.reweighting import read_images
from bros_core._data import Dataset

Spec = dict[str, Any]

USUAL, NARROW, ORDINARY = "the defaults", "bf16 storage", "ordinary training"
SOONER = "one_sided, 4 lower steps"
VARIANTS: dict[str, Spec] = {
    USUAL: {},
    NARROW: {"storage": "bf16"},
    SOONER: {"solver": "one_sided", "lower_steps": 4},
    ORDINARY: {"solver": "none", "recompute": False},
}


def _read(splits: Mapping[str, Sequence[object]]) -> Dataset:
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in splits.items():
            Path(folder, f"{name}.jsonl").write_text("\n".join(map(json.dumps, rows)))
        return bros_core.read_dataset(*(Path(folder, f"{name}.jsonl") for name in splits))


def _domains(folder: Path) -> Dataset:
    return _read(mixture.splits(folder)["Python's library"])


def _pool(folder: Path) -> dict[str, list[pools.Row]]:
    """Of its 128 rows, 16 are good."""
    return pools.draw(folder / "text", pools.TEST["arithmetic"], 32, 0)


def _images(folder: Path) -> Dataset:
    train, test = (read_images(folder / "cifar10" / f"{name}.tar.gz") for name in ("train", "test"))
    return bros_core.from_arrays(train, None, test)


class Case(NamedTuple):
    spec: Spec
    data: Callable[[Path], Dataset]
    columns: dict[str, str]
    """Titles by metric. The first is the quality."""
    variants: Sequence[str] = tuple(VARIANTS)
    better: int = 1


_MIXTURE = {
    "main_test_loss/target": "test loss",
    "uniform_test_loss/target": "with equal weights",
    "weight/code_alpaca": "code's weight",
}
_GPT = {"task": "data_mixture", "steps": 300, "mixture": {"main_steps": 200}}
_NOISY = {"label_noise": 0.4, "train_size": 2000, "validation_size": 1000}
CASES = {
    "gpt": Case(_GPT, _domains, _MIXTURE, better=-1),
    "distilgpt2": Case(
        mixture.SPEC | {"mixture": {"main_steps": 18}}, _domains, _MIXTURE, better=-1
    ),
    "selection": Case(
        selection.SPEC | {"precision": "full", "steps": 6, "selection": {"warmup_steps": 8}},
        lambda folder: _read(_pool(folder)),
        {"score_blend": "AUROC of good rows", "score_slope": "by the slope alone"},
        (USUAL, NARROW),
    ),
    "reweighting": Case(
        {"task": "sample_reweighting", "steps": 800, "dataset": _NOISY},
        _images,
        {"test_accuracy": "test accuracy", "auroc_weight": "AUROC by weight"},
        (USUAL, SOONER, ORDINARY),
    ),
}


def measure(folder: Path, name: str, variant: str, seed: int) -> dict[str, float]:
    """The seconds are those of the steps that learn the weights, or of all a selection's."""
    torch.set_num_threads(1)
    case, times = CASES[name], dict[int, float]()
    spec: Spec = case.spec | VARIANTS[variant] | {"seed": seed, "eval_every": case.spec["steps"]}
    spec["dataset"] = {"id": "own"} | spec.get("dataset", {})
    if variant == ORDINARY:
        spec.pop("mixture", None)
    data = case.data(folder)
    result = bros_core.run(spec, data, on_progress=lambda p: times.update({p.step: time.time()}))
    found = result.metrics
    if "selection" in spec:
        good = [row["good"] for row in _pool(folder)["train"]]
        found = {key: roc_auc_score(good, result.hyperparameters[key]) for key in case.columns}
    found["seconds"] = result.seconds if "selection" in spec else times[spec["steps"]] - times[0]
    print(spec, {key: found.get(key) for key in case.columns}, file=sys.stderr, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds text/ and cifar10/")
    parser.add_argument("--case", "--model", choices=CASES, default="gpt")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    case, seeds = CASES[given.case], range(1, given.seeds + 1)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        runs = {
            (name, seed): pool.submit(measure, given.folder, given.case, name, seed)
            for seed, name in product(seeds, case.variants)
        }
        results = {run: future.result() for run, future in runs.items()}

    def values(name: str, column: str) -> list[float]:
        return [results[name, s][column] for s in seeds if column in results[name, s]]

    styles = dict.fromkeys(case.columns, ".3f") | {"seconds": ".0f"}
    print_table(
        [given.case, *case.columns.values(), "seconds"],
        (
            [name, *(spread(v, s) if (v := values(name, c)) else "" for c, s in styles.items())]
            for name in case.variants
        ),
    )
    targets, quality = {}, next(iter(case.columns))
    worst = min(case.better * value for value in values(USUAL, quality))
    for name in (each for each in case.variants if each in (NARROW, SOONER)):
        found = case.better * fmean(values(name, quality))
        targets[f"{name}: no worse than the worst seed of {USUAL}"] = found >= worst
        if name == SOONER:
            ratio = fmean(values(name, "seconds")) / fmean(values(ORDINARY, "seconds"))
            targets[f"{name}: {ratio:.2f} of ordinary training's time, at most 2"] = ratio <= 2
    conclude(targets)


if __name__ == "__main__":
    main()
