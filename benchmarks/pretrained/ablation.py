"""What each part of selection's ensemble adds: the good rows that are chosen without it."""

import argparse
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

import bros_core
from benchmarks.figures import record
from benchmarks.pretrained.pools import SHORT, Row, draw
from benchmarks.pretrained.selection import GOOD_ROWS
from bros_core._tasks.selection import problem
from bros_core._tasks.selection.ensemble import Values, features, fit_ensemble
from testing.pretrained import write_rows

PARTS = ("similarity", "coherence", "low_loss", "target_loss")
SEED = 4


def measures(splits: dict[str, list[Row]]) -> list[Values]:
    """What a job at its defaults hands to its ensemble."""
    model = {"source": "distilbert/distilgpt2"}
    spec = {"task": "data_selection", "dataset": {"id": "own"}, "model": model, "seed": SEED}
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(problem, "Ranking", wraps=problem.Ranking) as ranking,
    ):
        files = (write_rows(Path(folder, name), splits[name]) for name in ("train", "validation"))
        bros_core.run(spec, bros_core.read_dataset(*files, rows=True))
    return ranking.call_args.args[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds text/")
    folder = parser.parse_args().folder
    for name, recipe in SHORT.items():
        splits = draw(folder / "text", recipe, 2 * GOOD_ROWS, SEED)
        good = np.array([row["good"] for row in splits["train"]])
        sets = list(map(features, measures(splits)))
        choices = ([part for part in PARTS if part != left_out] for left_out in (None, *PARTS))
        orders = (np.argsort(-fit_ensemble(parts, *sets).scores) for parts in choices)
        header = ["Good rows of 100", "All four", *(f"Without `{part}`" for part in PARTS)]
        counts = (good[order[:GOOD_ROWS]].sum() for order in orders)
        record("pretrained/ablation", header, [[name, *counts]])


if __name__ == "__main__":
    main()
