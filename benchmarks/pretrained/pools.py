"""Pools of instructions from several public sources, in which it is known which rows are good."""

import csv
import gzip
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bros_client._http import Client

Row = dict[str, Any]

_TOPICS = ("World", "Sports", "Business", "Technology")
_LONGEST = 320
"""In characters. Longer rows are left out, to keep a run on a CPU short."""
TARGET_ROWS, TEST_ROWS = 36, 64


class Recipe(NamedTuple):
    sources: tuple[str, ...]
    """The target is drawn from the first."""
    wrong: float = 0.5
    longest: int = _LONGEST
    others: float = 1
    """The rows of each other source, as a share of the first's."""


DEVELOPMENT = {
    "restaurants": Recipe(("e2e", "alpaca", "banking77", "code_alpaca")),
    "bank queries": Recipe(("banking77", "alpaca", "e2e", "code_alpaca")),
}
"""Defaults are chosen on these, and never on those below."""
TEST = {
    "Code": Recipe(("code_alpaca", "alpaca", "gsm8k", "banking77")),
    "Arithmetic": Recipe(("gsm8k", "alpaca", "code_alpaca", "noisy_ag_news")),
    "News topics": Recipe(("noisy_ag_news", "alpaca", "e2e", "banking77")),
}
SOUND = {"Code, with no wrong answers": TEST["Code"]._replace(wrong=0)}
SHORT = {
    "Instructions": Recipe(("alpaca", "banking77", "code_alpaca"), longest=100, others=0.25),
    "Short code": Recipe(("code_alpaca", "alpaca", "banking77"), longest=130, others=0.25),
    "Short queries": Recipe(("banking77", "alpaca", "code_alpaca"), longest=100, others=0.25),
}
"""Of rows so short that a pool can have a hundred good ones."""


def pairs(folder: Path, source: str) -> Iterator[tuple[str, str]]:
    """Prompts and their answers."""
    [path] = folder.glob(f"{source}.*.gz")
    with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file) if ".csv" in path.name else map(json.loads, file):
            if "instruction" in row:
                yield f"{row['instruction']}\n{row['input']}".strip(), row["output"]
            elif "category" in row:
                yield f"{row['text']}\nIntent:", " " + row["category"].replace("_", " ")
            elif "true_label" in row:
                yield f"{row['text']}\nTopic:", " " + _TOPICS[int(row["true_label"])]
            else:
                yield row["prompt"], row["completion"]


def draw(folder: Path, recipe: Recipe, each: int, seed: int) -> dict[str, list[Row]]:
    """`each` rows of each source. A wrong row has another answer from its own source."""
    rng = np.random.default_rng(seed)
    splits: dict[str, list[Row]] = {"train": []}
    for source in recipe.sources:
        short = {
            p: a for p, a in pairs(folder, source) if a.strip() and len(p + a) <= recipe.longest
        }
        rows = [{"prompt": prompt, "completion": answer} for prompt, answer in short.items()]
        rows = [rows[place] for place in rng.permutation(len(rows))]
        if on_target := source == recipe.sources[0]:
            splits["validation"], rows = rows[:TARGET_ROWS], rows[TARGET_ROWS:]
            splits["test"], rows = rows[:TEST_ROWS], rows[TEST_ROWS:]
        count = each if on_target else round(recipe.others * each)
        for number, row in enumerate(rows[:count]):
            wrong, answer = number < recipe.wrong * count, row["completion"]
            while wrong and answer == row["completion"]:
                answer = rows[rng.integers(len(rows))]["completion"]
            splits["train"].append(row | {"completion": answer, "good": on_target and not wrong})
    splits["train"] = [splits["train"][place] for place in rng.permutation(len(splits["train"]))]
    return splits


def upload(client: Client, splits: dict[str, list[Row]]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in splits.items():
            Path(folder, name).write_text("".join(json.dumps(row) + "\n" for row in rows))
        return str(client.upload(*(Path(folder, name) for name in splits))["id"])
