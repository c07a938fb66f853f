"""Does `bros explain` find the rows that were planted to teach distilgpt2 a wrong answer?

The rows are bank queries with their intents. Ten queries of one intent are given another. The
same ten are there with the right answer too, and so are the other intent's own queries.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import torch

from benchmarks.figures import record
from benchmarks.harness import conclude
from benchmarks.lds.fine_tuning import MODEL, FineTuning, Row, short_rows
from benchmarks.lds.methods import attribution
from benchmarks.pretrained.pools import pairs
from bros_core._spec import ModelSpec
from bros_core._training import build_model

PLANTED, TARGETS, TOP, _LONGEST, _COMMON = 10, 3, 20, 18, 20
_ENCODER = ModelSpec(name="pretrained", source="sentence-transformers/all-MiniLM-L6-v2")


class Planted(FineTuning):
    """The first rows are the planted ones. The targets are unseen queries with the wrong answer."""

    weights, batch_size = 2000, 16

    def __init__(self, folder: Path, seed: int) -> None:
        rows = short_rows(pairs(folder / "text", "banking77"), _LONGEST)
        common = Counter(row["completion"] for row in rows).most_common(_COMMON)
        chosen = np.random.default_rng(seed).choice(_COMMON, 2, replace=False)
        right, wrong = (common[place][0] for place in chosen)
        own = [row for row in rows if row["completion"] == right][: PLANTED + TARGETS]
        mistaken = [row | {"completion": wrong} for row in own]
        train = mistaken[:PLANTED] + own[:PLANTED] + [row for row in rows if row not in own]
        super().__init__(train[: self.weights] + mistaken[PLANTED:], epochs=1)


def similarity(train: list[Row], targets: list[Row]) -> list[float]:
    encoder = build_model(_ENCODER, (), 0, 0, torch.device("cpu"))
    pool, wanted = (encoder(["".join(r.values()) for r in rows]) for rows in (train, targets))
    return (pool @ wanted.mean(0)).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds text/")
    parser.add_argument("--seed", type=int, default=1, help="chooses the two intents")
    given = parser.parse_args()
    case = Planted(given.data, given.seed)
    train, targets = case.rows[: case.weights], case.rows[case.weights :]
    with tempfile.TemporaryDirectory() as folder:
        case.save(case.train(torch.ones(case.weights), given.seed), saved := Path(folder))
        ours = attribution(train, targets, saved, MODEL)
        control = attribution(train, targets, saved, None, solver="none")
    scores = {
        "`bros explain`": ours["score"],
        "Without `--base`": ours["score_at_end"],
        "Dot product": control["score"],
        "Similarity": similarity(train, targets),
    }
    found = [int((np.argsort(each)[-TOP:] < PLANTED).sum()) for each in scores.values()]
    rivals = sum(row["completion"] == targets[0]["completion"] for row in train[PLANTED:])
    header = ["Seed", "Other rows with that answer", *scores]
    record("lds/planted", header, [[given.seed, rivals, *found]])
    conclude({f"{found[0]} of {PLANTED} are in the top {TOP}, at least 8": found[0] >= 8})


if __name__ == "__main__":
    main()
