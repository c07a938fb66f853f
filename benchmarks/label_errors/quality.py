"""Accuracy and flags, beside cleanlab and beside our own pipeline with parts left out."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import numpy as np
import torch
from sklearn.metrics import f1_score
from threadpoolctl import threadpool_limits

import bros_core
from benchmarks.figures import record
from benchmarks.label_errors.baseline import classifiers_for, features, with_cleanlab
from benchmarks.label_errors.cases import CASES, DEVELOPMENT, RARE_AND_CLEAN, draw
from benchmarks.label_errors.files import as_dataset
from bros_core._catalog import recommended
from bros_core._data import Dataset, summarize

Figures = dict[str, float]
SEEDS = range(1, 4)
_OURS = {
    "ours": "",
    "no bilevel members": "without_bilevel_",
    "trusted alone": "trusted_only_",
    "no cleaning": "uncleaned_",
}
_OTHERS = ("no bilevel members", "cleanlab", "trusted alone", "no cleaning")
_ACCURACY = {
    "wrong": "Wrong, %",
    "ours": "BROS",
    "solver none": "`solver: none`",
    "no bilevel members": "No bilevel members",
    "cleanlab": "cleanlab",
    "trusted alone": "Trusted alone",
    "no cleaning": "No cleaning",
    "no trusted rows": "No trusted rows",
}
_FLAGS = {
    "F1": "F1",
    "F1, solver none": "`solver: none`",
    "F1, cleanlab": "cleanlab",
    "F1, no trusted rows": "No trusted rows",
    "wrong, stated": "Wrong, stated, %",
    "false alarms": "False alarms, %",
    "false alarms, stated": "Stated, %",
}


def suggested(data: Dataset, **changes: object) -> bros_core.Result:
    return bros_core.run(recommended(summarize(data)) | {"dataset": {"id": "case"}} | changes, data)


def measure(folder: Path, name: str, seed: int, development: bool) -> Figures:
    torch.set_num_threads(1)
    case = (DEVELOPMENT if development else CASES | RARE_AND_CLEAN)[name]
    data = as_dataset(drawn := draw(folder, case, seed, development))
    wrong, rare = drawn.wrong, data.train.y == np.bincount(data.train.y).argmin()

    def flags_of(result: bros_core.Result) -> np.ndarray:
        return np.array(result.hyperparameters["kept"]) == 0

    def f1(flags: np.ndarray) -> float:
        return f1_score(wrong, flags, zero_division=0)

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        result, held = suggested(data, seed=seed), suggested(data, seed=seed, solver="none")
        alone = suggested(replace(data, validation=None), seed=seed)
        x = features(data)
        baselines = {name: with_cleanlab(data, x, name) for name in classifiers_for(data)}
    metrics, flags = result.metrics, flags_of(result)
    found = {way: 100 * metrics[f"{prefix}test_accuracy"] for way, prefix in _OURS.items()} | {
        "solver none": 100 * held.metrics["test_accuracy"],
        "no trusted rows": 100 * alone.metrics["test_accuracy"],
        "F1": f1(flags),
        "F1, solver none": f1(flags_of(held)),
        "F1, no trusted rows": f1(flags_of(alone)),
        "wrong": 100 * wrong.mean(),
        "wrong, stated": 100 * metrics["estimated_wrong_rows"] / len(wrong),
        "flagged": 100 * flags.mean(),
        "false alarms": 100 * (flags & ~wrong).sum() / max(1, flags.sum()),
        "false alarms, stated": 100 * metrics["false_alarm_share"],
        "rarest kept": 100 * (1 - flags[rare].mean()),
        "covered": metrics["validation_accuracy_low"]
        <= metrics["test_accuracy"]
        <= metrics["validation_accuracy_high"],
        "seconds": result.seconds,
    }
    for classifier, own in baselines.items():
        found |= {
            f"cleanlab/{classifier}": own.accuracy,
            f"F1, cleanlab/{classifier}": f1(own.flags),
        }
    print(
        name,
        seed,
        {key: round(float(v), 2) for key, v in found.items()},
        file=sys.stderr,
        flush=True,
    )
    return found


def measured(
    measure: Callable[[Path, str, int, bool], Figures],
    folder: Path,
    names: Sequence[str],
    seeds: range,
    development: bool,
) -> dict[str, Figures]:
    """Each case's means over the seeds."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        runs = {
            (n, s): pool.submit(measure, folder, n, s, development)
            for s, n in product(seeds, names)
        }
    found = {name: [runs[name, seed].result() for seed in seeds] for name in names}
    return {name: {k: fmean(run[k] for run in own) for k in own[0]} for name, own in found.items()}


def quality(folder: Path, seeds: range | None, development: bool) -> dict[str, bool]:
    seeds = seeds or SEEDS
    names = list(DEVELOPMENT if development else CASES | RARE_AND_CLEAN)
    means = measured(measure, folder, names, seeds, development)
    for mean in means.values():
        # For each figure it gets the classifier that turned out best.
        for key in ("cleanlab", "F1, cleanlab"):
            mean[key] = max(value for way, value in mean.items() if way.startswith(f"{key}/"))
    save = seeds == SEEDS and not development
    for name, columns in {"accuracy": _ACCURACY, "flags": _FLAGS}.items():
        record(
            f"label_errors/{name}", ["Case", *columns.values()], _rows(means, columns), save=save
        )
    covered = round(len(seeds) * sum(mean["covered"] for mean in means.values()))
    row = ["Held the test accuracy", f"{covered} of {len(seeds) * len(names)}"]
    record("label_errors/intervals", ["The stated 95% interval", "Runs"], [row], save=save)
    return {} if development else _targets(means)


def _rows(means: Mapping[str, Figures], columns: Mapping[str, str]) -> list[list[str]]:
    first = [mean for name, mean in means.items() if name not in RARE_AND_CLEAN]
    overall = {column: fmean(mean[column] for mean in first) for column in columns}
    return [
        [name, *(f"{mean[c]:.{2 if 'F1' in c else 1}f}" for c in columns)]
        for name, mean in {**means, f"**Mean of the first {len(first)}**": overall}.items()
    ]


def _targets(means: Mapping[str, Figures]) -> dict[str, bool]:
    cases = [means[name] for name in CASES]

    def leads(ours: str, other: str) -> tuple[int, float]:
        gaps = [case[ours] - case[other] for case in cases]
        return sum(gap > 0 for gap in gaps), fmean(gaps)

    (ahead, _), (helped, gain) = leads("ours", "cleanlab"), leads("ours", "no bilevel members")
    better, margin = leads("F1", "F1, cleanlab")
    behind = max(case[other] - case["ours"] for case in cases for other in _OTHERS)
    off = max(abs(c["false alarms"] - c["false alarms, stated"]) for c in cases if c["wrong"])
    easy, rare = means["penbased, no errors"], means["page blocks, no errors"]
    return {
        f"more accurate than cleanlab in {ahead} of 12, at least 10": ahead >= 10,
        f"at worst {behind:.1f} points behind the best other, at most 1": behind <= 1,
        f"the bilevel members help in {helped}, at least 9": helped >= 9,
        f"they add {gain:.2f} points, at least 1": gain >= 1,
        f"F1 is above cleanlab's in {better}, at least 10": better >= 10,
        f"by {margin:.2f}, at least 0.15": margin >= 0.15,
        f"with errors, the stated false alarms are at worst {off:.1f} points off, at most 10": off
        <= 10,
        f"with none, {easy['flagged']:.2f}% of rows are flagged, at most 3%": easy["flagged"] <= 3,
        f"and a rare class keeps {rare['rarest kept']:.1f}%, at least 80%": rare["rarest kept"]
        >= 80,
    }
