"""Data cleaning over HTTP, at default settings. Needs MNIST in BROS_DATA_DIR.

The wrong labels are made here, and the AUROCs are computed here from the downloaded table, so
the service is never told which rows are wrong.
"""

import argparse
import csv
from collections import defaultdict
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn import datasets
from sklearn.metrics import roc_auc_score

from benchmarks.figures import record
from benchmarks.harness import Arrays, conclude, finish, server, spread, upload_arrays
from bros_client._http import Client
from bros_client._transport import Json
from bros_core._data import load_builtin

CLEAN_ONLY = "The validation rows alone"
KEPT_ONLY = "The rows that `bros` keeps, alone"


class Case(NamedTuple):
    pool: Arrays
    train: int
    validation: int
    noise: float
    pair: bool = False
    test: Arrays | None = None
    """By default, the rest of the pool."""
    model: str = "logistic"
    seeds: tuple[int, ...] = (1, 2, 3)


Figures = dict[tuple[str, str], list[float]]
"""By run and by measure, a value for each seed."""


def measure(client: Client, case: Case, variants: dict[str, Json]) -> Figures:
    jobs, drawn = [], {}
    for seed in case.seeds:
        splits, wrong = drawn[seed] = _draw(case, np.random.default_rng(seed))
        noisy = upload_arrays(client, **splits)
        runs = {name: (noisy, variant) for name, variant in variants.items()}
        clean = upload_arrays(client, **splits | {"train": splits["validation"]})
        runs[CLEAN_ONLY] = clean, {"solver": "none"}
        for name, (dataset, variant) in runs.items():
            spec = {
                "task": "data_cleaning",
                "dataset": {"id": dataset},
                "model": {"name": case.model},
            }
            jobs.append((name, wrong, client.submit(spec | variant | {"seed": seed})))

    figures: Figures = defaultdict(list)
    for name, wrong, job in jobs:
        result = finish(client, job)
        figures[name, "accuracy"].append(100 * result["metrics"]["test_accuracy"])
        if refit := result["metrics"].get("refit_test_accuracy"):
            figures[name, "refit"].append(100 * refit)
        if name in variants:
            table = b"".join(client.hyperparameters_csv(job["id"])).decode("utf-8-sig")
            rows = list(csv.DictReader(table.splitlines()))
            for column, sign in (("weight", -1), ("suspicion", 1)):
                scores = [sign * float(row[column]) for row in rows]
                figures[name, column].append(roc_auc_score(wrong, scores))
            if name == "bros" and "kept" in rows[0]:
                splits, kept = drawn[job["spec"]["seed"]][0], [row["kept"] == "1" for row in rows]
                x, y = splits["train"]
                dataset = {"id": upload_arrays(client, **splits | {"train": (x[kept], y[kept])})}
                plain = job["spec"] | {"dataset": dataset, "solver": "none", "refit": None}
                jobs.append((KEPT_ONLY, wrong, client.submit(plain)))
    return figures


def _draw(case: Case, rng: np.random.Generator) -> tuple[dict[str, Arrays], NDArray[np.bool_]]:
    x, y = case.pool
    parts = np.split(rng.permutation(len(y)), [case.train, case.train + case.validation])
    (inputs, labels), validation, rest = ((x[part], y[part]) for part in parts)
    wrong = rng.permutation(case.train) < case.noise * case.train
    classes = y.max() + 1
    offsets = 1 if case.pair else rng.integers(1, classes, case.train)
    train = inputs, (labels + wrong * offsets) % classes
    return {"train": train, "validation": validation, "test": case.test or rest}, wrong


def _on_mnist(client: Client, variants: dict[str, Json], seeds: tuple[int, ...]) -> Figures:
    data = load_builtin("mnist")
    assert data.test is not None
    pool, test = (data.train.x, data.train.y), (data.test.x, data.test.y)
    return measure(client, Case(pool, 20_000, 5_000, 0.5, test=test, seeds=seeds), variants)


def mnist(client: Client) -> dict[str, bool]:
    solvers = ("bros", "ma_soba", "none")
    figures = _on_mnist(client, {s: {"solver": s} for s in solvers}, (1, 2, 3))
    rows = [
        [
            f"`{solver}`",
            spread(figures[solver, "accuracy"], ".2f"),
            *(f"{fmean(figures[solver, score]):.3f}" for score in ("weight", "suspicion")),
        ]
        for solver in solvers
    ]
    rows.append([CLEAN_ONLY, spread(figures[CLEAN_ONLY, "accuracy"], ".2f"), "", ""])
    header = ["Run", "Test accuracy, %", "AUROC by weight", "AUROC by suspicion"]
    record("cleaning/mnist", header, rows)
    accuracy, full = (fmean(figures[run, "accuracy"]) for run in ("bros", "ma_soba"))
    return {
        "MNIST accuracy at least 90.0%": accuracy >= 90,
        "MNIST accuracy within 0.5 points of ma_soba": accuracy >= full - 0.5,
        "AUROC by weight at least 0.95": fmean(figures["bros", "weight"]) >= 0.95,
        "AUROC by suspicion at least 0.985": fmean(figures["bros", "suspicion"]) >= 0.985,
    }


def refit(client: Client) -> dict[str, bool]:
    figures = _on_mnist(client, {s: {"solver": s, "refit": {}} for s in ("bros", "none")}, (1,))
    found = {
        f"The rows that `{solver}` keeps, and the validation rows": figures[solver, "refit"]
        for solver in ("bros", "none")
    } | {run: figures[run, "accuracy"] for run in (KEPT_ONLY, CLEAN_ONLY)}
    rows = ([name, spread(values, ".2f")] for name, values in found.items())
    record("cleaning/refit", ["A new model, trained on", "Test accuracy, %"], rows)
    ours, clean = fmean(figures["bros", "refit"]), fmean(figures[CLEAN_ONLY, "accuracy"])
    return {"the refit reaches 91.0%, above the validation rows alone": ours >= 91 and ours > clean}


def others(client: Client) -> dict[str, bool]:
    """No default was tuned on these, except that `min_rank` keeps wine from diverging."""
    digits: Any = datasets.load_digits(return_X_y=True)
    rng = np.random.default_rng(0)
    rescaled = digits[0] * 10 ** rng.uniform(-6, 6, 64) + rng.uniform(-1e3, 1e3, 64), digits[1]
    cases = {
        "digits": Case(digits, 1000, 200, 0.4),
        "digits, shifted and scaled by 1e-6 to 1e6": Case(rescaled, 1000, 200, 0.4),
        "digits, each class flipped to the next": Case(digits, 1000, 200, 0.4, pair=True),
        "digits, `mlp`": Case(digits, 1000, 200, 0.4, model="mlp"),
        "breast cancer": Case(datasets.load_breast_cancer(return_X_y=True), 300, 60, 0.4),
        "wine": Case(datasets.load_wine(return_X_y=True), 90, 25, 0.4),
    }
    rows, targets = [], {}
    for name, case in cases.items():
        figures = measure(client, case, {solver: {"solver": solver} for solver in ("bros", "none")})
        accuracy = [fmean(figures[run, "accuracy"]) for run in ("bros", "none", CLEAN_ONLY)]
        found = [fmean(figures[run, "suspicion"]) for run in ("bros", "none")]
        rows.append([name, *(f"{a:.1f}" for a in accuracy), *(f"{f:.3f}" for f in found)])
        targets[f"{name}: 2 points or more above the control"] = accuracy[0] >= accuracy[1] + 2
    accuracies = ["`bros`, %", "`none`, %", "Validation rows alone, %"]
    record("cleaning/others", ["Data", *accuracies, "AUROC, `bros`", "AUROC, `none`"], rows)
    return targets


def main() -> None:
    parts = {"mnist": mnist, "refit": refit, "others": others}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    targets: dict[str, bool] = {}
    with server() as client:
        for name in [only] if only else parts:
            targets |= parts[name](client)
    conclude(targets)


if __name__ == "__main__":
    main()
