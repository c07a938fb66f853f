"""Sample reweighting over HTTP: the small ViT on CIFAR-10 with 40% wrong labels, at defaults."""

import argparse
import tarfile
from pathlib import Path, PurePosixPath
from statistics import fmean

import numpy as np
from PIL import Image

from benchmarks.harness import Arrays, conclude, finish, print_table, server, spread, upload_arrays

SOLVERS = ("bros", "one_sided", "ma_soba", "none")
VALIDATION_ROWS = 2000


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
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    splits = {name: read_images(arguments.folder / f"{name}.tar.gz") for name in ("train", "test")}
    with server() as client:
        dataset = {
            "id": upload_arrays(client, **splits),
            "label_noise": 0.4,
            "validation_size": VALIDATION_ROWS,
        }
        spec = {"task": "sample_reweighting", "dataset": dataset}
        seeds = range(1, arguments.seeds + 1)
        jobs = {
            solver: [client.submit(spec | {"solver": solver, "seed": seed}) for seed in seeds]
            for solver in SOLVERS
        }
        results = {solver: [finish(client, job) for job in jobs[solver]] for solver in SOLVERS}

    def metric(solver: str, name: str, scale: float = 1.0) -> list[float]:
        return [scale * result["metrics"][name] for result in results[solver]]

    print_table(
        ["solver", "test accuracy, %", "AUROC by weight", "AUROC by suspicion", "seconds"],
        (
            [
                solver,
                spread(metric(solver, "test_accuracy", 100), ".1f"),
                f"{fmean(metric(solver, 'auroc_weight')):.3f}",
                f"{fmean(metric(solver, 'auroc_suspicion')):.3f}",
                f"{fmean(result['seconds'] for result in results[solver]):.0f}",
            ]
            for solver in SOLVERS
        ),
    )
    accuracy = {solver: fmean(metric(solver, "test_accuracy", 100)) for solver in SOLVERS}
    conclude(
        {
            "bros above the control": accuracy["bros"] > accuracy["none"],
            "bros within 1 point of ma_soba": accuracy["bros"] >= accuracy["ma_soba"] - 1,
        }
    )


if __name__ == "__main__":
    main()
