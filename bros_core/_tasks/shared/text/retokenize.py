"""A dataset's text, in the tokens of a pretrained model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bros_core._data import TextData, stacked

_PIECE = 2**14


def retokenized(data: TextData, tokenizer: Any, most: int) -> tuple[TextData, dict[str, float]]:
    """Of a domain with more than `most` stored tokens, only evenly spaced pieces are taken.

    Also returns how many tokens each whole training domain would have.
    """
    decode = decoder_of(data)

    def convert(stored: np.ndarray) -> tuple[np.ndarray, float]:
        starts = range(0, len(stored), _PIECE * max(1, len(stored) // most))
        pieces = [stored[start : start + _PIECE] for start in starts]
        ids = (tokenizer(decode(p), add_special_tokens=False, verbose=False) for p in pieces)
        tokens = stacked((np.array(each["input_ids"]) for each in ids), np.uint32)
        return tokens, len(tokens) * len(stored) / sum(map(len, pieces))

    made = {name: {d: convert(t) for d, t in split.items()} for name, split in data.splits.items()}
    splits: Any = {name: {d: pair[0] for d, pair in split.items()} for name, split in made.items()}
    return replace(data, **splits), {domain: pair[1] for domain, pair in made["train"].items()}


def decoder_of(data: TextData) -> Callable[[np.ndarray], str]:
    if data.tokenizer is None:
        return lambda piece: piece.astype(np.uint8).tobytes().decode(errors="ignore")
    from tokenizers import Tokenizer

    own = Tokenizer.from_str(data.tokenizer)
    return lambda piece: str(own.decode(piece.tolist()))
