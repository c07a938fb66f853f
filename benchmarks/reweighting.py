"""Sample reweighting over HTTP: the small ViT on CIFAR-10 with 40% wrong labels."""

import argparse
import tarfile
from itertools import product
from pathlib import Path, PurePosixPath
from statistics import fmean

import numpy as np
from PIL import Image

from benchmarks.harness import Arrays, conclude, finish, print_table, server, spread, upload_arrays

SOLVERS = ("bros", "ma_soba", "none")
VALIDATION_ROWS = 2000
CASES = {"part": (5000, 3000, (1, 2)), "all": (18_000, 10_800, (1,)), "short": (18_000, 3000, (1,))}
"""Training images, steps and seeds. The first two make 77 passes, and the last 21."""
_OTHER_METRICS = {
    "test_loss": "test loss",
    "auroc_weight": "AUROC by weight",
    "auroc_suspicion": "AUROC by suspicion",
}


def read_images(path: Path) -> Arrays:
    """A tar archive with a folder for each class."""
    found = {}
    with tarfile.open(path) as archive:
        for member in archive:
            if file := archive.extractfile(member):
                found[member.name] = np.asarray(Image.open(file).convert("RGB"))
    names = sorted(found)
    labels = [PurePosixPath(name).parent.name for name in names]
    return np.stack([found[name] for name in names]), np.array(labels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds train.tar.gz and test.tar.gz")
    parser.add_argument("--only", choices=CASES, action="append")
    arguments = parser.parse_args()
    cases = arguments.only or list(CASES)
    splits = {name: read_images(arguments.folder / f"{name}.tar.gz") for name in ("train", "test")}
    with server() as client:
        dataset = {
            "id": upload_arrays(client, **splits),
            "label_noise": 0.4,
            "validation_size": VALIDATION_ROWS,
        }
        jobs = {}
        for solver, case in product(SOLVERS, cases):
            size, steps, seeds = CASES[case]
            spec = {
                "task": "sample_reweighting",
                "dataset": dataset | {"train_size": size},
                "solver": solver,
                "hvp": "finite_difference",
                "steps": steps,
            }
            jobs[case, solver] = [client.submit(spec | {"seed": seed}) for seed in seeds]
        results = {run: [finish(client, job)["metrics"] for job in jobs[run]] for run in jobs}

    rows, accuracy = [], {}
    for run in product(cases, SOLVERS):
        percents = [100 * metrics["test_accuracy"] for metrics in results[run]]
        others = (fmean(metrics[name] for metrics in results[run]) for name in _OTHER_METRICS)
        rows.append([*run, spread(percents, ".1f"), *(f"{value:.3f}" for value in others)])
        accuracy[run] = fmean(percents)
    print_table(["case", "solver", "test accuracy, %", *_OTHER_METRICS.values()], rows)
    targets = {}
    for case in cases:
        ours, full, control = (accuracy[case, solver] for solver in SOLVERS)
        targets[f"{case}: above the control"] = ours > control
        targets[f"{case}: within 1 point of ma_soba"] = ours >= full - 1
    conclude(targets)


if __name__ == "__main__":
    main()
