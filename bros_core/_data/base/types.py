"""Datasets in memory, and the summary that describes one without loading it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from bros_core._data.base.spool import gathered

T = TypeVar("T")


def by_split(train: T, validation: T | None, test: T | None) -> dict[str, T]:
    """The splits that are present, by name, with train first."""
    named = {"train": train, "validation": validation, "test": test}
    return {name: value for name, value in named.items() if value is not None}


def is_image(shape: Sequence[int]) -> bool:
    """Whether an example of this shape is H×W, or H×W×C."""
    return len(shape) == 2 or (len(shape) == 3 and shape[2] <= 4)


MISSING, OTHER = "(missing)", "(other)"
DATE_PARTS = ("month", "weekday", "hour")
TEXT_BREAK = "\x1f"
"""Between the texts of a row's columns."""
CUT_MARK = " […]"


class Column(BaseModel):
    """How a table's column was read. The model's features follow the order of the columns."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    name: str
    kind: Literal["label", "id", "number", "category", "ignored", "text", "date", "vector"]
    missing: int = 0
    """Training rows without a value. A number that has any gets a second feature, 1 in them."""
    fill: float | None = None
    """What stands in for a missing number: the median."""
    categories: list[str] = []
    """Each is a feature of 0 or 1. `(other)` pools the rare ones, and `(missing)` the gaps."""
    note: str = ""
    size: int = 0
    """How many numbers a vector has."""

    @property
    def features(self) -> list[str]:
        if self.kind == "vector":
            return [f"{self.name}[{place}]" for place in range(self.size)]
        if self.kind in ("number", "date"):
            parts = [f"{self.name}:{part}" for part in DATE_PARTS if self.kind == "date"]
            return [self.name, *[f"{self.name}={MISSING}"] * bool(self.missing), *parts]
        return [f"{self.name}={category}" for category in self.categories]


def is_text(columns: Sequence[Column]) -> bool:
    """Whether each labelled example is a text: its UTF-8 bytes, filled up with zeros."""
    return has_text(columns) and not any(column.features for column in columns)


def has_text(columns: Sequence[Column]) -> bool:
    return any(column.kind == "text" for column in columns)


def texts_of(row: NDArray[Any]) -> list[str]:
    """One for each text column."""
    return row.tobytes().replace(b"\0", b"").decode(errors="ignore").split(TEXT_BREAK)


def text_of(row: NDArray[Any]) -> str:
    return "\n".join(filter(None, texts_of(row)))


class DatasetSummary(BaseModel):
    kind: Literal["labelled", "text", "rows"]
    rows: dict[str, int]
    """Rows (or documents) of each split that is present: train, validation, test."""
    feature_shape: list[int] = []
    classes: list[str] = []
    domains: list[str] = []
    vocabulary_size: int | None = None
    tokens: dict[str, dict[str, int]] = {}
    """Tokens of each domain in each split of a text dataset."""
    warnings: list[str] = []
    columns: list[Column] = []
    """How a table's first 1,000 columns were read."""
    class_rows: dict[str, dict[str, int]] = {}
    """Rows of each class in each split."""
    has_rows: bool = False
    """Text in domains has kept its rows. An upload to an earlier release has not."""
    label_choices: list[str] = []
    """Of rows of text: fields with few values, one of which may have been meant as the label."""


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
    positions: NDArray[np.int64] | None = None
    """Each row's position in its file, if rows were left out."""
    content: NDArray[np.uint8] | None = None
    """What an encoder can read and `x` lacks: a table's texts as bytes, or larger images."""
    aspects: NDArray[np.float32] | None = None
    """Each image's width over its height, before it was resized."""
    texts: NDArray[np.uint8] | None = None
    """For people to read: the texts of the rows that were cut for the encoder, end to end."""
    spans: NDArray[np.int64] | None = None
    """Where each row starts and ends in `texts`. One that was not cut has nothing there."""

    def whole_texts(self, rows: NDArray[np.int64]) -> list[bytes] | None:
        if self.texts is None or self.spans is None:
            return None
        return [self.texts[start:end].tobytes() for start, end in self.spans[rows]]

    @property
    def indexes(self) -> NDArray[np.int64]:
        """Each row's `index` in a job's table, ascending."""
        return np.arange(len(self.y)) if self.positions is None else self.positions

    def take(self, rows: NDArray[np.int64]) -> "Split":
        ids = None if self.ids is None else self.ids[rows]
        content = None if self.content is None else gathered((self.content, rows))
        return Split(gathered((self.x, rows)), self.y[rows], ids, content=content)


class Reviewed(NamedTuple):
    """A training row that a reviewer has decided on."""

    position: int
    id: str | None
    given: int
    label: int | None
    """None if it was dropped."""
    random: bool
    """Drawn at random, and so a fair sample of the rest."""


@dataclass(frozen=True)
class LabelledData:
    classes: tuple[str, ...]
    """The user's own label names."""
    train: Split
    validation: Split | None = None
    test: Split | None = None
    feature_names: tuple[str, ...] = ()
    """A table's features, in the order of `x`."""
    columns: tuple[Column, ...] = ()
    notes: tuple[str, ...] = ()
    """What the reader had to guess or leave out."""
    reviewed: tuple[Reviewed, ...] = ()
    """Rows that have left `train`. Those with a label end `validation`, in this order."""

    @property
    def splits(self) -> dict[str, Split]:
        return by_split(self.train, self.validation, self.test)


@dataclass(frozen=True)
class Lines:
    """Strings, end to end in UTF-8."""

    content: NDArray[np.uint8]
    ends: NDArray[np.int64]
    positions: NDArray[np.int64] | None = None
    """Each row's position in its file, if rows were left out."""

    @property
    def indexes(self) -> NDArray[np.int64]:
        """Each row's `index` in a job's table."""
        return np.arange(len(self)) if self.positions is None else self.positions

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, row: int) -> str:
        return self.content[self.ends[row - 1] if row else 0 : self.ends[row]].tobytes().decode()


@dataclass(frozen=True)
class DomainRows:
    """The rows that a split's tokens came from, in the order in which they were read."""

    lines: Lines
    domains: NDArray[np.int64]
    """Positions among the split's domains."""
    starts: NDArray[np.int64]
    """Where each row's tokens begin among its domain's. They end where the next row's begin."""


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
    notes: tuple[str, ...] = ()
    domain_documents: dict[str, int] = field(default_factory=dict)
    """The same for each training domain. An earlier release's dataset does not say."""
    rows: dict[str, DomainRows] = field(default_factory=dict, repr=False)
    """By split. An earlier release's dataset has none."""

    @property
    def splits(self) -> dict[str, DomainTokens]:
        return by_split(self.train, self.validation, self.test)


@dataclass(frozen=True)
class RowsData:
    """Examples for a language model. Each is a line of JSON, with every field that it came with."""

    train: Lines
    validation: Lines | None = None
    test: Lines | None = None
    id_field: str = "id"
    notes: tuple[str, ...] = ()

    @property
    def splits(self) -> dict[str, Lines]:
        return by_split(self.train, self.validation, self.test)


Dataset = LabelledData | TextData | RowsData
