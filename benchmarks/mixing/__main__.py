"""`bros mix` beside other mixtures, and what it costs."""

import argparse
import tempfile
from pathlib import Path

import torch

from benchmarks.harness import conclude
from benchmarks.mixing import costs, quality
from benchmarks.mixing.cases import CASES, Stock
from benchmarks.mixing.runs import Runs


def _transfer(runs: Runs) -> dict[str, bool]:
    return quality.transfer(runs, runs.with_budget(2 * runs.case.budget, width=128, heads=4))


PARTS = {name: (name, quality.compare) for name in CASES} | {
    "transfer": ("news", _transfer),
    "seconds": ("languages", costs.seconds),
    "memory": ("languages", costs.memory),
    "writing": ("languages", costs.writing),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds text/")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--work", type=Path, help="keep the runs here, to go on later")
    given, targets = parser.parse_args(), {}
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch:
        (work := given.work or Path(scratch)).mkdir(exist_ok=True)
        for case, measure in map(PARTS.__getitem__, given.only):
            targets |= measure(Runs(CASES[case](Stock(given.data)), work))
    conclude(targets)


if __name__ == "__main__":
    main()
