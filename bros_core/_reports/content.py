"""Fills in the values or the image of rows, to show beside their labels."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO, TypeVar

from bros_core._data import (
    BUILTIN_NAMES,
    ShownRows,
    load_builtin,
    read_training_rows,
    show_examples,
)
from bros_core._errors import DataError
from bros_core._reports.suspects import Suspect

Row = TypeVar("Row", bound=Suspect)


def add_content(
    rows: list[Row], dataset_id: str, open_file: Callable[[str], AbstractContextManager[IO[bytes]]]
) -> list[Row]:
    """`open_file` opens one of an upload's stored files. A built-in dataset is not downloaded."""
    if not (positions := [each.index for each in rows]):
        return rows
    if dataset_id not in BUILTIN_NAMES:
        examples = show_examples(read_training_rows(open_file, positions))
    elif max(positions) < len(x := load_builtin(dataset_id, offline=True).train.x):
        examples = show_examples(ShownRows(x[positions]))
    else:
        raise DataError("the server does not have the worker's copy of it.")
    pairs = zip(rows, examples, strict=True)
    return [row.model_copy(update=example._asdict()) for row, example in pairs]
