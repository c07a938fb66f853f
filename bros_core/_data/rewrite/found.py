"""A training split's rows and labels, found as the readers find them."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bros_core._data.arrays.labels import Labels
from bros_core._data.arrays.npz import read_npz
from bros_core._data.files.formats import detect_format
from bros_core._data.files.source import ReadOptions, Source
from bros_core._data.images.listed import labelled_body
from bros_core._data.rewrite.images import image_labels
from bros_core._data.rewrite.tables import Table
from bros_core._data.tables.body import Body
from bros_core._data.tables.readers.formats import FORMATS
from bros_core._data.unpack import Part, unpack
from bros_core._errors import DataError


class Found(NamedTuple):
    part: Part
    labels: Labels
    positions: NDArray[np.int64] | None = None
    table: Table | None = None


def train_source(path: Path, options: ReadOptions) -> Source:
    return Source("train", path, options, given_bytes=path.stat().st_size)


def find_rows(given: Source, stack: ExitStack) -> Found:
    source, kind, files = part = unpack(given, stack)["train"]
    if kind == "npz":
        return Found(part, read_npz(source).labels)
    if kind == "images" and files[0].position is None:
        return Found(part, image_labels(files))
    if kind == "images":
        # They are cells of a table.
        kind = detect_format(source.path)
        body = labelled_body(source, kind, stack)
    elif kind in FORMATS:
        body = Body(source, kind, stack)
    else:
        raise DataError("this dataset has no labels to correct.")
    return Found(part, body.labels, body.positions, Table(source, kind, body))
