"""Made-up rows to predict: a table whose every column matters, texts and pictures."""

import io

import numpy as np
import pandas
from PIL import Image

from bros_core import read_dataset, run
from testing.pretrained import ANIMALS, FILLERS

KINDS = np.array(["bakery", "florist", "=grocer"])
TOWNS = np.array(["Ulm", "Köln", "Bad Ems"])
GERMAN = {"sep": ";", "decimal": ",", "index": False, "date_format": "%d/%m/%Y"}


def shops(rows, seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(3, size=rows)

    def blurred():
        return np.where(rng.random(rows) < 0.6, y, rng.integers(3, size=rows))

    days = pandas.to_timedelta(100 * blurred() + rng.integers(60, size=rows), "D")
    return pandas.DataFrame(
        {
            "shop": [f"s{seed}-{row}" for row in range(rows)],
            "area": (rng.normal(size=rows) + y + 5).round(2),
            "kind": KINDS[y],
            "staff": np.where(rng.random(rows) < 0.2, np.nan, blurred() * 2),
            "town": np.where(rng.random(rows) < 0.2, None, TOWNS[blurred()]),
            "opened": pandas.Timestamp("2021-01-01") + days,
        }
    )


def remarks(frame, seed):
    """In the words of the tiny models."""
    rng, animals = np.random.default_rng(seed), dict(zip(KINDS, ANIMALS, strict=False))
    return [f"{' '.join(rng.choice(FILLERS, 4))} says, {animals[kind]}" for kind in frame["kind"]]


def write_tables(folder, change=lambda frame, seed: frame, rows=(90, 30, 40)):
    paths = [folder / f"{split}.csv" for split in ("train", "validation", "test")]
    for seed, (path, count) in enumerate(zip(paths, rows, strict=True)):
        change(shops(count, seed), seed).to_csv(path, **GERMAN)
    return paths


def picture(rng, across, side):
    bands = rng.integers(40, 200, size=(side // 4, 1, 3)).repeat(4, 0).repeat(side, 1)
    pixels = (bands if across else bands.swapaxes(0, 1)).astype(np.uint8)
    Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def write_pictures(folder, side=16):
    """The test images are larger than the others."""
    rng = np.random.default_rng(0)
    for split, count in {"train": 24, "validation": 8, "test": 10}.items():
        for row in range(count):
            (own := folder / split / ["down", "across"][row % 2]).mkdir(parents=True, exist_ok=True)
            (own / f"{row}.png").write_bytes(picture(rng, row % 2, side + 8 * (split == "test")))
    return [folder / split for split in ("train", "validation", "test")]


def train(folder, paths, options=None, **changes):
    """The job's metrics. Its files are in `folder / "model"`."""
    spec = {"task": "data_cleaning", "dataset": {"id": "own"}, "steps": 8} | changes
    data = read_dataset(*paths, **options or {})
    return run(spec, data, artifacts=folder / "model").metrics


def loss(prediction):
    """The cross-entropy, which unlike accuracy moves with any change to a row's features."""
    table = prediction.table
    own = (table[f"probability/{label}"][row] for row, label in enumerate(table["label"]))
    return -np.log(list(own)).mean()
