"""The job that the checks run: a small decoder on made-up text."""

import numpy as np

from bros_core._catalog import as_spec, recommended
from bros_core._data import TextData, summarize
from bros_core._definitions import Fields
from bros_core._fields import merged
from bros_core._spec import Job

_SIZES = {"width": 64, "depth": 2, "heads": 2, "sequence_length": 16}


def sample_data() -> TextData:
    rng = np.random.default_rng(0)
    # Like domains would make the hypergradient a small difference of large terms.
    letters = {"plain": 8, "mixed": 256}
    text = {name: rng.integers(count, size=2000, dtype=np.uint8) for name, count in letters.items()}
    return TextData(tuple(text), 256, text)


def sample_spec(changes: Fields) -> Job:
    own = {"dataset": {"id": "sample"}, "model": _SIZES, "batch_size": 4, "steps": 2}
    return as_spec(merged(recommended(summarize(sample_data())), own, {"hvp": "exact"}, changes))
