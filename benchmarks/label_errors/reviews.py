"""Wrong labels left after 200 reviews, with the true labels standing in for the reviewer."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.figures import record
from benchmarks.label_errors.baseline import classifiers_for, features, reviewed_with_cleanlab
from benchmarks.label_errors.cases import CASES, DEVELOPMENT, draw
from benchmarks.label_errors.files import as_dataset
from benchmarks.label_errors.quality import Figures, measured, suggested
from bros_core._data import LabelledData
from bros_core._reviews import CONFIDENT, Verdict, list_changes, propose, read_verdicts, trusting
from bros_core._reviews.proposals import _shuffled

ROUNDS, EACH = 4, 50
SEEDS = range(1, 2)
_COLUMNS = {
    "at first": "At first",
    "no reviews": "No reviews",
    "ours": "BROS",
    "solver none": "`solver: none`",
    "random": "Random",
    "random, then ours": "Random, then BROS",
    "cleanlab": "cleanlab",
}


class Reviewer:
    def __init__(self, data: LabelledData, truth: np.ndarray, seed: int) -> None:
        self.data, self.truth, self.seed = data, truth, seed
        self.given = np.array(data.classes)[data.train.y]

    def run(self, rows: list[int], **changes: object) -> list[Verdict]:
        data = trusting(self.data, {row: self.truth[row] for row in rows})
        table = suggested(data, seed=self.seed, **changes).hyperparameters
        return list(read_verdicts(list(table), zip(*table.values(), strict=True)))

    def left(self, verdicts: list[Verdict], rows: list[int]) -> int:
        """The wrong labels in the corrected file."""
        labels, own = self.given.astype(object), {row: (None, self.given[row]) for row in rows}
        for change in list_changes(verdicts, {r: self.truth[r] for r in rows}, CONFIDENT, own):
            labels[change.position] = change.new_label
        return int((labels != self.truth).sum())


def measure(folder: Path, name: str, seed: int, development: bool) -> Figures:
    torch.set_num_threads(1)
    drawn = draw(folder, (DEVELOPMENT if development else CASES)[name], seed, development)
    # The trusted rows only give the names of classes that a rule never used.
    data = replace(as_dataset(drawn), validation=None, test=None)
    reviewer = Reviewer(data, drawn.pool.truth[drawn.rows["train"]].astype(str), seed)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        verdicts = reviewer.run(rows := [])
        found = {"at first": drawn.wrong.sum(), "no reviews": reviewer.left(verdicts, [])}
        for _ in range(ROUNDS):
            rows += [each.row for each in propose(verdicts, rows, EACH)[0]]
            verdicts = reviewer.run(rows)
        found["ours"] = reviewer.left(verdicts, rows)
        found["solver none"] = reviewer.left(reviewer.run(rows, solver="none"), rows)
        random = _shuffled(np.arange(len(drawn.wrong)))[: len(rows)].tolist()
        found["random"] = reviewer.left([], random)
        found["random, then ours"] = reviewer.left(reviewer.run(random), random)
        truth, x = np.array([*map(data.classes.index, reviewer.truth)]), features(data)
        for classifier in classifiers_for(data):
            for way, labels in reviewed_with_cleanlab(
                data, x, classifier, truth, len(rows)
            ).items():
                found[f"cleanlab/{classifier}/{way}"] = (labels != truth).sum()
    print(name, seed, {key: int(v) for key, v in found.items()}, file=sys.stderr, flush=True)
    return found


def reviews(folder: Path, seeds: range | None, development: bool) -> dict[str, bool]:
    seeds = seeds or SEEDS
    names = list(DEVELOPMENT if development else CASES)
    means = measured(measure, folder, names, seeds, development)
    for mean in means.values():
        mean["cleanlab"] = min(count for way, count in mean.items() if way.startswith("cleanlab/"))
    rows = means | {"**Total**": {c: sum(mean[c] for mean in means.values()) for c in _COLUMNS}}
    record(
        "label_errors/reviews",
        ["Case", *_COLUMNS.values()],
        ([name, *(f"{row[c]:,.0f}" for c in _COLUMNS)] for name, row in rows.items()),
        save=seeds == SEEDS and not development,
    )
    others = ["random", "random, then ours", "cleanlab"]
    cases = [mean for mean in means.values() if mean["at first"]]
    wins = {other: sum(case["ours"] < case[other] for case in cases) for other in others}
    wins["all three"] = sum(case["ours"] < min(case[other] for other in others) for case in cases)
    return {
        f"fewer than {other} in {count} of the {len(cases)} cases with errors, at least 4 in 5": (
            5 * count >= 4 * len(cases)
        )
        for other, count in wins.items()
    }
