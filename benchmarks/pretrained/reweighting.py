"""Reweighting CIFAR-10 for a frozen DINOv2, with people's errors and with uniform noise."""

from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas

from benchmarks.figures import record
from benchmarks.harness import finish, spread, upload_arrays
from benchmarks.reweighting import read_images
from bros_client._http import Client

TRAIN_ROWS, VALIDATION_ROWS = 1500, 300
RANDOM, PEOPLE = "40%, at random", "18%, by people"
LEADS = {RANDOM: 2, PEOPLE: 0}
"""The points by which `bros` should lead the control."""
_SPEC = {
    "task": "sample_reweighting",
    "model": {"source": "facebook/dinov2-small", "image_size": 112, "freeze": 1},
    "augmentation": None,
}
_CONTROL_STEPSIZES = {RANDOM: 2e-5, PEOPLE: 5e-5}
"""For each, the better of these two on spare training images."""


def reweighting(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    (x, y), test = (read_images(folder / "cifar10" / f"{n}.tar.gz") for n in ("train", "test"))
    test = test[0][::2], test[1][::2]
    human = pandas.read_csv(folder / "cifar10" / "human_labels.csv.gz").sort_values("file")
    jobs = {}
    for seed, errors in product(seeds, LEADS):
        order, uniform = np.random.default_rng(seed).permutation(len(y)), errors == RANDOM
        train, clean = order[:TRAIN_ROWS], order[-VALIDATION_ROWS:]
        labels = y if uniform else human["label"].to_numpy(str)
        splits = {"train": (x[train], labels[train]), "validation": (x[clean], y[clean])}
        dataset = {"id": upload_arrays(client, **splits, test=test), "label_noise": 0.4 * uniform}
        for solver in ("bros", "none"):
            spec = _SPEC | {"dataset": dataset, "solver": solver, "seed": seed}
            if solver == "none":
                spec["stepsizes"] = {"lower": _CONTROL_STEPSIZES[errors]}
            jobs[errors, solver, seed] = client.submit(spec)
    found = {run: finish(client, job)["metrics"]["test_accuracy"] for run, job in jobs.items()}
    rows, targets = [], {}
    for errors, lead in LEADS.items():
        ours, control = ([100 * found[errors, s, seed] for seed in seeds] for s in ("bros", "none"))
        rows.append([errors, spread(ours, ".1f"), spread(control, ".1f")])
        targets[f"{errors}: at least {lead} points ahead"] = fmean(ours) >= fmean(control) + lead
    header = ["Wrong labels", "`bros`, %", "`none`, %"]
    record("pretrained/reweighting", header, rows, save=len(seeds) == 1)
    return targets
