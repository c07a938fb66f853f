"""Run the paper's experiments, and record the tables and plots of docs/reference/paper-results.md.

Needs mnist/ and cifar10/ in BROS_DATA_DIR or a way to download them, and the Debian packages that
benchmarks/text.py reads.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.figures import COMMIT
from benchmarks.harness import conclude, server
from benchmarks.paper import mnist, small
from benchmarks.paper.runs import Runs

PARTS = {
    "mnist": mnist.cleaning,
    "representation": small.representation,
    "mixture": small.mixture,
    "reweighting": small.reweighting,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="keeps each commit's finished jobs")
    parser.add_argument("--only", choices=PARTS, action="append")
    arguments = parser.parse_args()
    targets: dict[str, bool] = {}
    with server() as client, tempfile.TemporaryDirectory() as temporary:
        # A figure is recorded with this commit, so it must not come from another's jobs.
        cache = (arguments.cache or Path(temporary)) / str(COMMIT)
        cache.mkdir(parents=True, exist_ok=True)
        for name in arguments.only or PARTS:
            targets |= PARTS[name](Runs(client, cache))
    conclude(targets)


if __name__ == "__main__":
    main()
