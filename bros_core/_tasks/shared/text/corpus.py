"""A job's view of text in domains: its splits, and windows of tokens from them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from bros_core._data import DomainTokens, TextData
from bros_core._spec import held_out_tokens


class TextSplits(NamedTuple):
    train: DomainTokens
    validation: DomainTokens
    test: DomainTokens


def split_text(data: TextData, window: int) -> TextSplits:
    """A split that the dataset lacks is cut from the end of each training domain."""
    train = dict(data.train)

    def cut() -> DomainTokens:
        held = {}
        for name, tokens in train.items():
            size = held_out_tokens(len(data.train[name]), window)
            train[name], held[name] = tokens[:-size], tokens[-size:]
        return held

    test = data.test or cut()
    return TextSplits(train, data.validation or cut(), test)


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
    text: DomainTokens, names: Iterable[str], window: int, rng: np.random.Generator
) -> Tensor:
    """One window from each named domain."""
    starts = [(text[name], rng.integers(len(text[name]) - window + 1)) for name in names]
    return _stack([tokens[start : start + window] for tokens, start in starts])


def even_windows(text: DomainTokens, name: str, window: int, most_tokens: int) -> Tensor:
    """Windows spread evenly over a domain, the same at every call."""
    tokens = text[name]
    count = max(1, min(len(tokens), most_tokens) // window)
    starts = np.linspace(0, len(tokens) - window, count).astype(np.int64)
    return _stack([tokens[start : start + window] for start in starts])


def _stack(windows: Sequence[np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(windows).astype(np.int64))
