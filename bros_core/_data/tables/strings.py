"""A column's cells as an Arrow array of strings, on which pyarrow does the work."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow
from numpy.typing import NDArray
from pyarrow import compute

from bros_core._data.base.types import CUT_MARK
from bros_core._data.tables.cells import GAPS

Cells = Any
"""A `pyarrow.StringArray` without nulls."""

_GAPS = pyarrow.array({spelling for gap in GAPS for spelling in (gap, gap.upper(), gap.title())})
_NULL = pyarrow.scalar(None, pyarrow.string())
_AS_FLOATS = compute.CastOptions.safe(pyarrow.float64())
_VECTOR = r"^[\[{][-+\d.eE,\s]+[\]}]$"


def as_cells(texts: Sequence[str]) -> Cells:
    try:
        return pyarrow.array(texts, pyarrow.string())
    except UnicodeEncodeError:
        return as_cells([text.encode(errors="replace").decode() for text in texts])


def _offsets(cells: Cells) -> NDArray[np.int32]:
    return np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)


def lengths(cells: Cells) -> NDArray[np.int32]:
    """In bytes."""
    offsets = _offsets(cells)
    return offsets[1:] - offsets[:-1]


def joined(cells: Cells) -> bytes:
    """One search of this is far cheaper than one of each cell."""
    offsets = _offsets(cells)
    return bytes(memoryview(cells.buffers()[2] or b"")[offsets[0] : offsets[-1]])


def trimmed(cells: Cells) -> Cells:
    content = np.frombuffer(joined(cells), np.int8)
    # Spaces are low bytes, and all that is not ASCII is negative.
    return compute.utf8_trim_whitespace(cells) if content.min(initial=33) <= 32 else cells


def padded(cells: Cells, width: int) -> NDArray[np.uint8]:
    """A row of this many bytes for each cell, cut short or filled up with zeros."""
    cells = compute.binary_slice(cells.cast(pyarrow.binary()), 0, width)
    rows = np.zeros((len(cells), width), np.uint8)
    rows[np.arange(width) < lengths(cells)[:, None]] = np.frombuffer(joined(cells), np.uint8)
    return rows


def shortened(cells: Cells, most: int) -> Cells:
    """Cut to this many characters, and marked where that took any away."""
    short = compute.utf8_slice_codeunits(cells, 0, most).cast(pyarrow.string())
    is_cut = compute.less(compute.binary_length(short), compute.binary_length(cells))
    if not is_cut.true_count:
        return short
    return compute.binary_join_element_wise(short, compute.if_else(is_cut, CUT_MARK, ""), "")


def mapped(cells: Cells, function: Callable[[list[str]], Any]) -> NDArray[Any]:
    """`function` takes the different cells, and gives a value for each."""
    encoded = cells.dictionary_encode()
    values: NDArray[Any] = np.asarray(function(encoded.dictionary.to_pylist()))
    places: NDArray[np.int32] = encoded.indices.to_numpy()
    return values.take(places)


def plain_numbers(cells: Cells, mark: str) -> NDArray[np.float64] | None:
    """The fast path, for cells that are all bare numbers with this mark, or gaps (NaN)."""
    if mark == ",":
        if b"." in joined(cells):
            return None
        cells = compute.replace_substring(cells, ",", ".")
    # A cast that fails is slow, so a few cells go first.
    if len(cells) > 64 and plain_numbers(cells[:64], ".") is None:
        return None
    values = _cast(cells) if lengths(cells).all() else None
    if values is None:
        values = _cast(compute.if_else(compute.is_in(cells, _GAPS), _NULL, cells))
    return values


def vectors(cells: Cells) -> NDArray[np.float64] | None:
    """From cells such as [0.1, 2], if all have one length. An empty cell gives zeros."""
    if joined(cells)[:1] not in b"[{":
        return None
    given = lengths(cells) > 0
    cells = cells.filter(given)
    if not len(cells):
        return np.zeros((len(given), 0))
    if not all(
        compute.match_substring_regex(c, _VECTOR).false_count == 0 for c in (cells[:1], cells)
    ):
        return None
    spaced = compute.replace_substring(compute.ascii_trim(cells, "[]{}"), ",", " ")
    parts = compute.ascii_split_whitespace(compute.ascii_trim_whitespace(spaced))
    sizes, values = parts.value_lengths().to_numpy(), _cast(parts.flatten())
    if values is None or sizes.min() != sizes.max() or sizes[0] < 2:
        return None
    rows = np.zeros((len(given), sizes[0]))
    rows[given] = values.reshape(len(cells), -1)
    return rows


def _cast(cells: Cells) -> NDArray[np.float64] | None:
    try:
        numbers = compute.call_function("cast", [cells], _AS_FLOATS)
        values: NDArray[np.float64] = numbers.to_numpy(zero_copy_only=False)
    except pyarrow.ArrowInvalid:
        return None
    return values
