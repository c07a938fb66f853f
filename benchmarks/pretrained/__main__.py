"""Pretrained models on real data, through the service."""

import argparse
from pathlib import Path

from benchmarks.harness import conclude, server
from benchmarks.pretrained.differences import differences
from benchmarks.pretrained.mixture import mixture
from benchmarks.pretrained.reweighting import reweighting
from benchmarks.pretrained.selection import scoring, selection, with_z

PARTS = {
    part.__name__: part for part in (differences, selection, with_z, scoring, mixture, reweighting)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds text/ and cifar10/")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument(
        "--seeds", type=int, default=1, help="with_z is recorded with 3, the rest with 1"
    )
    given = parser.parse_args()
    targets: dict[str, bool] = {}
    with server() as client:
        for name in given.only or PARTS:
            targets |= PARTS[name](client, given.folder, range(1, given.seeds + 1))
    conclude(targets)


if __name__ == "__main__":
    main()
