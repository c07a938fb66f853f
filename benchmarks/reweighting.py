"""Sample reweighting over HTTP: the small ViT on CIFAR-10 with 40% wrong labels."""

import argparse
import tarfile
from pathlib import Path, PurePosixPath
from statistics import fmean

import numpy as np
from PIL import Image

from benchmarks.figures import record
from benchmarks.harness import Arrays, conclude, finish, server, spread, upload_arrays

VALIDATION_ROWS = 2000
SEEDS = {5000: (1, 2), 18_000: (1, 2, 3)}
"""By training images. The default steps make 77 passes over 5,000, and 21 over all."""
SOLVERS = {5000: ("bros", "ma_soba", "none"), 18_000: ("bros", "none")}
RULES = {5000: {"optimizer": {"auxiliary": "sgd", "in_backward": False}}, 18_000: {}}
_OTHER_METRICS = {
    "test_loss": "Test loss",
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
    parser.add_argument("--images", type=int, nargs="+", choices=SEEDS, default=list(SEEDS))
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    given = parser.parse_args()
    splits = {name: read_images(given.folder / f"{name}.tar.gz") for name in ("train", "test")}
    runs = [(size, solver) for size in given.images for solver in SOLVERS[size]]
    with server(given.workers) as client:
        dataset = {
            "id": upload_arrays(client, **splits),
            "label_noise": 0.4,
            "validation_size": VALIDATION_ROWS,
        }
        jobs = {}
        for size, solver in runs:
            spec = {
                "task": "sample_reweighting",
                "dataset": dataset | {"train_size": size},
                "solver": solver,
                "hvp": "finite_difference",
                **RULES[size],
            }
            jobs[size, solver] = [client.submit(spec | {"seed": seed}) for seed in SEEDS[size]]
        results = {run: [finish(client, job)["metrics"] for job in jobs[run]] for run in jobs}

    rows, accuracy = [], {}
    for run in runs:
        percents = [100 * metrics["test_accuracy"] for metrics in results[run]]
        others = (fmean(metrics[name] for metrics in results[run]) for name in _OTHER_METRICS)
        label = "{:,}, `{}`".format(*run)
        rows.append([label, spread(percents, ".1f"), *(f"{value:.3f}" for value in others)])
        accuracy[run] = fmean(percents)
    header = ["Images, solver", "Test accuracy, %", *_OTHER_METRICS.values()]
    record("reweighting/cifar10", header, rows)
    targets = {}
    for size in given.images:
        ours = accuracy[size, "bros"]
        targets[f"{size} images: above the control"] = ours > accuracy[size, "none"]
        if full := accuracy.get((size, "ma_soba")):
            targets[f"{size} images: within 1 point of ma_soba"] = ours >= full - 1
    conclude(targets)


if __name__ == "__main__":
    main()
