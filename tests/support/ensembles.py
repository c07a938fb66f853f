"""Made-up labelled data, and the suggested job on it."""

import numpy as np

from bros_core import from_arrays, run
from bros_core._catalog import recommended
from bros_core._data import summarize

QUICK = {"steps": 40, "eval_every": 40}


def clusters(rows, seed, shares=(1 / 3,) * 3, apart=3.5):
    rng = np.random.default_rng(seed)
    y = rng.choice(len(shares), rows, p=shares)
    return rng.normal(size=(rows, 5)) + apart * np.eye(5)[y], y


def with_errors(kind, rows=450):
    """The data, and which training labels are wrong."""
    x, truth = clusters(rows, 0)
    wrong = {
        "rule": (truth == 0) & (x[:, 4] > -0.3),
        "flips": np.random.default_rng(1).random(rows) < 0.25,
        "none": np.zeros(rows, bool),
    }[kind]
    return from_arrays((x, (truth + wrong) % 3), clusters(100, 2), clusters(400, 3)), wrong


def spec_for(data, **changes):
    return recommended(summarize(data)) | {"dataset": {"id": "own"}} | QUICK | changes


def clean(data, artifacts=None, **changes):
    return run(spec_for(data, **changes), data, artifacts=artifacts)


def flags(result):
    return np.array(result.hyperparameters["kept"]) == 0


def said(result, words):
    return any(words in text for text in result.warnings)
