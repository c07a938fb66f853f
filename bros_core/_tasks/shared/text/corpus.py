"""A job's view of text in domains: its splits, and windows of tokens from them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from bros_core._data import TextData, row_blocks, stacked
from bros_core._spec import held_out_tokens

_MOST_STRETCHES = 128


class Stretches:
    """Parts of an array of tokens, read as one without a copy."""

    def __init__(self, tokens: NDArray[Any], starts: NDArray[Any], ends: NDArray[Any]) -> None:
        self._tokens, self._starts = tokens, starts[ends > starts]
        self._ends = np.cumsum((ends - starts)[ends > starts])

    def __len__(self) -> int:
        return int(self._ends[-1])

    def __getitem__(self, part: slice) -> NDArray[Any]:
        (start, stop, _), found = part.indices(len(self)), [self._tokens[:0]]
        while start < stop:
            number = self._ends.searchsorted(start, "right")
            own = self._starts[number] + start - (self._ends[number - 1] if number else 0)
            count = min(stop, self._ends[number]) - start
            found.append(self._tokens[own : own + count])
            start += count
        return np.concatenate(found)


Text = dict[str, Any]
"""By domain, an array of tokens or `Stretches`."""


class TextSplits(NamedTuple):
    train: Text
    validation: Text
    test: Text

    def as_arrays(self) -> dict[str, Any]:
        def array(tokens: Any) -> NDArray[Any]:
            if isinstance(tokens, np.ndarray):
                return tokens
            parts = (tokens[part] for part in row_blocks(len(tokens), ()))
            return stacked(parts, tokens[:0].dtype)

        return {name: {d: array(t) for d, t in own.items()} for name, own in self._asdict().items()}


def split_text(data: TextData, window: int, version: int) -> TextSplits:
    """A split that the dataset lacks is taken from all over each training domain.

    A spec of the first version takes it from their ends.
    """
    lacking = [name for name in ("validation", "test") if not data.splits.get(name)]
    splits: dict[str, Any] = {name: {} for name in ("train", *lacking)}
    for domain, tokens in data.train.items():
        size = held_out_tokens(len(tokens), window)
        count = 1 if version == 1 else max(1, min(_MOST_STRETCHES, size // window))
        # Each share of the domain gives up a stretch: from its middle, or else from its end.
        bounds, length = np.arange(count + 1) * len(tokens) // count, size // count
        spare = np.diff(bounds) - len(lacking) * length
        starts = bounds[:-1] + (spare if version == 1 else spare // 2)
        for place, name in enumerate(lacking):
            own = starts + place * length
            splits[name][domain] = Stretches(tokens, own, own + length)
        kept = np.r_[0, starts + len(lacking) * length], np.r_[starts, len(tokens)]
        splits["train"][domain] = Stretches(tokens, *kept) if lacking else tokens
    return TextSplits(**data.splits | splits)


class RoundRobin(Iterator[list[int]]):
    """Stratified batches: each example's domain, with any remainder going round.

    Every `stride`th batch, taken alone, goes round too. Those are the steps that move x.
    """

    SAVED: ClassVar = {"start": "_start", "offset": "_offset"}
    OPTIONAL = ("offset",)

    def __init__(self, domains: int, batch_size: int, stride: int = 1) -> None:
        self._domains, self._batch_size, self._stride = domains, batch_size, stride
        self._start = self._offset = 0

    def __next__(self) -> list[int]:
        first = self._start + self._offset * self._batch_size
        self._offset = (self._offset + 1) % self._stride
        if not self._offset:
            self._start = (self._start + self._batch_size) % self._domains
        return [(first + place) % self._domains for place in range(self._batch_size)]


def random_windows(
    text: Text, names: Iterable[str], window: int, rng: np.random.Generator
) -> Tensor:
    """One window from each named domain."""
    starts = [(text[name], rng.integers(len(text[name]) - window + 1)) for name in names]
    return _stack([tokens[start : start + window] for tokens, start in starts])


def even_windows(text: Text, name: str, window: int, most_tokens: int) -> Tensor:
    """Windows spread evenly over a domain, the same at every call."""
    tokens = text[name]
    count = max(1, min(len(tokens), most_tokens) // window)
    starts = np.linspace(0, len(tokens) - window, count).astype(np.int64)
    return _stack([tokens[start : start + window] for start in starts])


def _stack(windows: Sequence[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(windows).astype(np.int64))
