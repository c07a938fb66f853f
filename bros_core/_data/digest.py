"""A dataset's content as a short mark, by which a checkpoint knows it."""

from collections.abc import Iterator
from hashlib import sha256
from typing import Any

import numpy as np

from bros_core._data.base.spool import pieces
from bros_core._data.base.types import Dataset, LabelledData, Lines, RowsData


def content_digest(dataset: Dataset) -> str:
    """Of what a job trains on. Ids, warnings and the place of a row in its file do not count."""
    digest = sha256()
    for part in _parts(dataset):
        if isinstance(part, np.ndarray):
            digest.update(repr((part.dtype.str, part.shape)).encode())
            for piece in pieces(part):
                digest.update(piece)
        else:
            digest.update(ascii(part).encode())
    return digest.hexdigest()


def _parts(dataset: Dataset) -> Iterator[Any]:
    def of_lines(lines: Lines) -> tuple[Any, ...]:
        return lines.content, lines.ends

    yield list(dataset.splits)
    if isinstance(dataset, LabelledData):
        yield tuple(dataset.classes)
        for split in dataset.splits.values():
            yield from (split.x, split.y, split.content)
    elif isinstance(dataset, RowsData):
        for lines in dataset.splits.values():
            yield from of_lines(lines)
    else:
        for tokens in dataset.splits.values():
            yield from (list(tokens), *tokens.values())
        for rows in dataset.rows.values():
            yield from of_lines(rows.lines)
