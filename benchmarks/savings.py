"""What bf16 storage and several lower steps cost a mixture in quality, and save it in time."""

import argparse
import json
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from typing import Any

import torch

import bros_core
from benchmarks.harness import conclude, print_table, spread
from benchmarks.pretrained.mixture import SPEC, splits

MODELS: dict[str, dict[str, Any]] = {
    "gpt": {"task": "data_mixture", "steps": 300, "mixture": {"main_steps": 200}},
    "distilgpt2": SPEC | {"mixture": {"main_steps": 18}},
}
USUAL, NARROW, ORDINARY = "bros", "bros, bf16 storage", "ordinary training"
VARIANTS: dict[str, dict[str, Any]] = {
    USUAL: {},
    NARROW: {"storage": "bf16"},
    "one_sided, 4 lower steps": {"solver": "one_sided", "lower_steps": 4},
    ORDINARY: {"solver": "none", "recompute": False, "mixture": {"main_steps": 0}},
}
_COLUMNS = {"weight/code_alpaca": ".2f", "main_test_loss/target": ".3f"}
_COLUMNS |= {"uniform_test_loss/target": ".3f", "seconds": ".0f"}


def measure(files: list[Path], spec: dict[str, Any]) -> dict[str, float]:
    """The seconds are those of the steps that learn the weights, with one evaluation."""
    torch.set_num_threads(1)
    times: dict[int, float] = {}
    spec = spec | {"dataset": {"id": "own"}, "eval_every": spec["steps"]}
    data = bros_core.read_dataset(*files)
    result = bros_core.run(spec, data, on_progress=lambda p: times.update({p.step: time.time()}))
    found = result.metrics | {"seconds": times[spec["steps"]] - times[0]}
    print(spec, {name: found.get(name) for name in _COLUMNS}, file=sys.stderr, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds text/")
    parser.add_argument("--model", choices=MODELS, default="gpt")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    seeds, spawn = range(1, given.seeds + 1), get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(mp_context=spawn) as pool:
        files = []
        for name, rows in splits(given.folder)["Python's library"].items():
            files.append(Path(folder, f"{name}.jsonl"))
            files[-1].write_text("\n".join(map(json.dumps, rows)))
        runs = {
            (name, seed): pool.submit(
                measure, files, MODELS[given.model] | VARIANTS[name] | {"seed": seed}
            )
            for seed, name in product(seeds, VARIANTS)
        }
        results = {run: future.result() for run, future in runs.items()}

    def values(name: str, column: str) -> list[float]:
        return [results[name, s][column] for s in seeds if column in results[name, s]]

    print_table(
        [given.model, "code's weight", "test loss", "with equal weights", "seconds"],
        (
            [name, *(spread(v, s) if (v := values(name, c)) else "" for c, s in _COLUMNS.items())]
            for name in VARIANTS
        ),
    )
    targets, usual = {}, values(USUAL, "main_test_loss/target")
    for name in VARIANTS.keys() - {USUAL, ORDINARY}:
        loss = fmean(values(name, "main_test_loss/target"))
        targets[f"{name}: no worse than the worst seed of {USUAL}"] = loss <= max(usual)
        if name != NARROW:
            ratio = fmean(values(name, "seconds")) / fmean(values(ORDINARY, "seconds"))
            targets[f"{name}: {ratio:.2f} of ordinary training's time, at most 2"] = ratio <= 2
    conclude(targets)


if __name__ == "__main__":
    main()
