"""Chooses a job's rows from a labelled dataset, and injects label noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bros_core._data import LabelledData, Split
from bros_core._recursion import stream_rng
from bros_core._spec import DatasetSpec, Job, split_sizes

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Splits:
    classes: tuple[str, ...]
    train: Split
    """With any injected noise."""
    validation: Split | None
    test: Split | None
    rows: Integers
    """Each training row's position in its file, ascending."""
    original_labels: Integers | None
    """The training labels before noise was injected, if any was."""


def make_splits(data: LabelledData, job: Job) -> Splits:
    spec, seed = job.dataset, job.seed
    given = {"train": data.train, "validation": data.validation, "test": data.test}
    sizes = split_sizes(job, {name: len(split.y) for name, split in given.items() if split})
    rng = stream_rng(seed, "split")
    pool = rng.permutation(len(data.train.y))

    test = data.test
    if test is None and sizes.test:
        test, pool = _take(data.train, pool[: sizes.test]), pool[sizes.test :]
    validation = data.validation
    if validation:
        validation = _take(validation, rng.permutation(len(validation.y))[: sizes.validation])
    elif sizes.validation:
        validation, pool = _take(data.train, pool[: sizes.validation]), pool[sizes.validation :]

    rows = np.sort(pool[: sizes.train])
    train, original = _take(data.train, rows), None
    if spec.label_noise:
        original = train.y
        noisy = _corrupt(original, len(data.classes), spec, stream_rng(seed, "noise"))
        train = replace(train, y=noisy)
    if data.train.positions is not None:
        rows = data.train.positions[rows]
    return Splits(data.classes, train, validation, test, rows, original)


def _take(split: Split, rows: Integers) -> Split:
    return split if len(rows) == len(split.y) else split.take(np.sort(rows))


def _corrupt(
    labels: Integers, classes: int, spec: DatasetSpec, rng: np.random.Generator
) -> Integers:
    """Exactly the stated share of labels becomes wrong: none is redrawn as itself."""
    wrong = rng.permutation(len(labels))[: round(spec.label_noise * len(labels))]
    offsets = 1 if spec.noise_kind == "pair" else rng.integers(1, classes, len(wrong))
    noisy = np.array(labels)
    noisy[wrong] = (noisy[wrong] + offsets) % classes
    return noisy
