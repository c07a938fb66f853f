"""Small made-up corpora, and a job for them."""

import random

from bros_core import JobSpec, read_dataset
from bros_core._fields import merged
from testing.pretrained import write_rows

MODEL = {"width": 32, "depth": 1, "heads": 2, "sequence_length": 16}


def texts(letters, count, seed=0, length=8):
    """One set of letters always gives the same forty words."""
    chance = random.Random(letters)
    words = ["".join(chance.choices(letters, k=4)) for _ in range(40)]
    chance.seed(seed)
    return [
        {"text": " ".join(chance.choices(words, k=chance.randint(length, 2 * length)))}
        for _ in range(count)
    ]


SOURCES = {
    "good": texts("abcdefg", 30),
    "digits": texts("0123456", 300),
    "other": texts("tuvwxyz", 200),
}
TARGET = texts("abcdefg", 30, seed=1)


def dataset(folder, sources=SOURCES, target=TARGET, test=None):
    rows = [row | {"domain": name} for name, own in sources.items() for row in own]
    splits = {"train": rows, "validation": target, "test": test}
    return read_dataset(
        **{name: write_rows(folder / name, own) for name, own in splits.items() if own}
    )


def spec(mixture=(), **changes):
    own = {"tokens": 6000, "rounds": 2, "check_seeds": 0} | dict(mixture)
    job = {"task": "data_mixture", "dataset": {"id": "own"}, "model": MODEL, "mixture": own}
    return JobSpec.model_validate(merged(job, {"steps": 3, "stepsizes": {"lower": 5e-3}}, changes))
