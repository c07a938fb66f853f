"""The suggested cleaning job on real label errors."""

import argparse
from pathlib import Path

from benchmarks.harness import conclude
from benchmarks.label_errors.false_alarms import false_alarms
from benchmarks.label_errors.quality import quality
from benchmarks.label_errors.reviews import reviews
from benchmarks.label_errors.speed import speed

PARTS = {part.__name__: part for part in (quality, false_alarms, reviews, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds text/, cifar10/ and mnist/")
    parser.add_argument("--only", choices=PARTS, action="append")
    parser.add_argument("--seeds", type=int, help="by default, as many as the recorded figures")
    parser.add_argument("--development", action="store_true", help="the cases to tune on")
    given = parser.parse_args()
    targets: dict[str, bool] = {}
    seeds = range(1, given.seeds + 1) if given.seeds else None
    for name in given.only or PARTS:
        targets |= PARTS[name](given.folder, seeds, given.development)
    conclude(targets)


if __name__ == "__main__":
    main()
