"""A draw as the files that a user would have."""

import tempfile
from pathlib import Path

import numpy as np

import bros_core
from benchmarks.label_errors.cases import Draw
from bros_core._data import LabelledData


def as_dataset(drawn: Draw) -> LabelledData:
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for name, rows in drawn.rows.items():
            x, y = drawn.pool.take(rows).x, drawn.labels[rows]
            if isinstance(x, np.ndarray):
                np.savez(path := Path(folder, f"{name}.npz"), x=x, y=y)
            else:
                x.assign(label=y).to_csv(path := Path(folder, f"{name}.csv"), index=False)
            paths.append(path)
        return bros_core.read_dataset(*paths)
