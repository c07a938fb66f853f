"""Datasets in memory, and the summary that describes one without loading it."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

T = TypeVar("T")


def by_split(train: T, validation: T | None, test: T | None) -> dict[str, T]:
    """The splits that are present, by name, with train first."""
    named = {"train": train, "validation": validation, "test": test}
    return {name: value for name, value in named.items() if value is not None}


class DatasetSummary(BaseModel):
    kind: Literal["labelled", "text"]
    rows: dict[str, int]
    """Rows (or documents) of each split that is present: train, validation, test."""
    feature_shape: list[int] = []
    classes: list[str] = []
    domains: list[str] = []
    vocabulary_size: int | None = None
    tokens: dict[str, dict[str, int]] = {}
    """Tokens of each domain in each split of a text dataset."""
    warnings: list[str] = []


@dataclass(frozen=True)
class Split:
    x: NDArray[Any]
    """Finite features, one example along the first axis. uint8 pixels stay uint8.

    Anything else is float32, or float64 where float32 would lose information: standardise first,
    then cast. The array may be a read-only memory map.
    """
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
    feature_names: tuple[str, ...] = ()
    """A table's column names, in the order of `x`."""

    @property
    def splits(self) -> dict[str, Split]:
        return by_split(self.train, self.validation, self.test)


DomainTokens = dict[str, NDArray[np.unsignedinteger[Any]]]


@dataclass(frozen=True)
class TextData:
    """For each domain, its documents as one array of tokens with a separator between them."""

    domains: tuple[str, ...]
    """The domains of `train`. The other splits may hold only some of them, or others."""
    vocabulary_size: int
    train: DomainTokens
    validation: DomainTokens | None = None
    test: DomainTokens | None = None
    documents: dict[str, int] = field(default_factory=dict)
    """How many documents each split was made from."""
    tokenizer: str | None = field(default=None, repr=False)
    """The content of the tokenizer.json, or None when the tokens are UTF-8 bytes."""

    @property
    def splits(self) -> dict[str, DomainTokens]:
        return by_split(self.train, self.validation, self.test)


Dataset = LabelledData | TextData
