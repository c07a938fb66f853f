"""A few steps of each spec in examples/paper, with the paper's model, on random data."""

import numpy as np

from benchmarks.figures import record
from benchmarks.paper.runs import example
from bros_core import Progress, from_arrays, run
from bros_core._data import Dataset, TextData
from bros_core._fields import merged

STEPS = 2
_FEW_ROWS = {"dataset": {"train_size": 128, "validation_size": 128}}
_SMALL_BATCH = _FEW_ROWS | {"batch_size": 16}
# What is cut down so that a CPU gets through. Everything else is as the spec has it.
CHANGES = {
    "data_cleaning": _FEW_ROWS,
    "hyper_representation": _SMALL_BATCH,
    "sample_reweighting": _SMALL_BATCH,
    "data_mixture": {
        "batch_size": 1,
        # A CPU without bf16 instructions emulates them, many times slower.
        "precision": "full",
        "mixture": {"main_steps": 1, "target": ["0"]},
    },
}


def _data(task: str) -> Dataset:
    rng = np.random.default_rng(0)
    if task == "data_mixture":
        text = {str(name): rng.integers(50_304, size=600, dtype=np.uint16) for name in range(17)}
        return TextData(tuple(text), 50_304, text, test={"0": text["0"]})
    shape = (28, 28) if task == "data_cleaning" else (32, 32, 3)
    classes = 100 if task == "sample_reweighting" else 10
    pixels, labels = (
        rng.integers(256, size=(1024, *shape), dtype=np.uint8),
        np.arange(1024) % classes,
    )
    return from_arrays((pixels, labels), test=(pixels[:8], labels[:8]))


def main() -> None:
    rows = []
    for task, changes in CHANGES.items():
        history: list[Progress] = []
        spec = merged(example("paper", task), changes, {"steps": STEPS})
        run(spec, _data(task), on_progress=history.append)
        last = next(each.metrics for each in history if each.step == STEPS)
        rows.append([task, *(f"{last[name]:.3g}" for name in ("train_loss", "auxiliary_norm"))])
    record("paper/full_size", ["spec", "training loss", "‖Z‖"], rows)


if __name__ == "__main__":
    main()
