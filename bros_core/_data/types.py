"""Datasets in memory, and the summary that describes one without loading it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel


class DatasetSummary(BaseModel):
    kind: Literal["labelled", "text"]
    rows: dict[str, int]
    """Rows (or documents) of each split that is present: train, validation, test."""
    feature_shape: list[int] = []
    classes: list[str] = []
    domains: list[str] = []
    vocabulary_size: int | None = None
    warnings: list[str] = []


@dataclass(frozen=True)
class Split:
    x: NDArray[Any]
    """Finite features, one example along the first axis. uint8 pixels stay uint8."""
    y: NDArray[np.int64]
    """Positions in the dataset's `classes`."""
    ids: NDArray[np.str_] | None = None


@dataclass(frozen=True)
class LabelledData:
    classes: tuple[str, ...]
    """The user's own label names."""
    train: Split
    validation: Split | None = None
    test: Split | None = None


Dataset = LabelledData
