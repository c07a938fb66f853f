"""Text that is tokenized already: rows of `input_ids`, and flat files of tokens."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data.arrays.npz import NPY_ERRORS
from bros_core._data.base import limits
from bros_core._data.base.spool import pieces, release
from bros_core._data.text.fields import parsed, value_of
from bros_core._data.text.forms import EmptyRowError
from bros_core._data.text.tokens import Encoder
from bros_core._errors import DataError

Ids = NDArray[np.integer[Any]]
_NO_TOKENIZER = "can be read as tokens only if their tokenizer.json is given as tokenizer"
# llm.c and modded-nanogpt begin a file with one of these and 1,020 more bytes.
_HEADERS, _HEADER_BYTES = {20240520: "<u2", 20240801: "<u4"}, 1024


def row_ids(record: Mapping[str, Any], encoder: Encoder) -> tuple[Ids, list[str]]:
    """Without padding, and what is not used as it was written."""
    if encoder.source is None:
        raise DataError(f"input_ids {_NO_TOKENIZER}.")
    given = parsed(value_of(record, "input_ids"))
    if not isinstance(given, list) or not set(map(type, given)) <= {int}:
        raise DataError("input_ids must be a list of whole numbers.")
    if given and not 0 <= min(given) <= max(given) < encoder.vocabulary_size:
        raise DataError(f"input_ids {_beyond(encoder)}.")
    ids, mask = np.array(given, encoder.dtype), value_of(record, "attention_mask")
    if isinstance(mask, list) and len(mask) == len(ids):
        ids = ids[[each != 0 for each in mask]] if 0 in mask else ids
    if not len(ids):
        raise EmptyRowError("input_ids is empty.", "the text is empty")
    masked = isinstance(labels := value_of(record, "labels"), list) and -100 in labels[: len(ids)]
    return ids, ["'labels' is not read, so every token is learned"] * masked


def file_ids(path: Path, encoder: Encoder) -> Iterator[tuple[Ids, bool]]:
    """Each document with its separator, in rows, and whether the row goes on from the last."""
    if encoder.source is None:
        raise DataError(_NO_TOKENIZER)
    tokens = _mapped(path, encoder)
    for piece in (np.frombuffer(each, tokens.dtype) for each in pieces(tokens)):
        if piece.min() < 0 or piece.max() >= encoder.vocabulary_size:
            raise DataError(_beyond(encoder))
    return _rows(tokens, int(np.frombuffer(encoder.separator, encoder.dtype)[-1]))


def _beyond(encoder: Encoder) -> str:
    return f"has a number that is none of the tokenizer's {encoder.vocabulary_size:,} ids"


def _mapped(path: Path, encoder: Encoder) -> Ids:
    with path.open("rb") as file:
        head = file.read(4096)
    try:
        if head.startswith(b"\x93NUMPY"):
            tokens: Ids = np.lib.format.open_memmap(path, mode="r")
            if tokens.dtype.kind not in "iu" or not tokens.flags.c_contiguous:
                raise ValueError
            return tokens.reshape(-1)
        if dtype := _HEADERS.get(int.from_bytes(head[:4], "little")):
            return np.memmap(path, dtype, "r", _HEADER_BYTES)
        # Small ids that are stored in four or eight bytes leave the upper ones zero.
        for width in (8, 4):
            first = np.frombuffer(head[: len(head) // width * width], f"<u{width}")
            if not path.stat().st_size % width and first.max() < encoder.vocabulary_size:
                return np.memmap(path, first.dtype, "r")
        return np.memmap(path, "<u2" if encoder.vocabulary_size <= 2**16 else "<u4", "r")
    except NPY_ERRORS:
        raise DataError("no flat array of tokens") from None


def _rows(tokens: Ids, separator: int) -> Iterator[tuple[Ids, bool]]:
    start, continues = 0, False
    while start < len(tokens):
        ids = np.asarray(tokens[start : start + limits.MAX_ROW_LENGTH])
        # Some files put the separator before each document.
        ends = np.flatnonzero(ids[1:] == separator)
        ids = ids[: ends[0] + 2] if len(ends) else ids
        yield ids, continues
        if (start + len(ids)) >> 20 != start >> 20:
            release(tokens)
        start, continues = start + len(ids), not len(ends)
