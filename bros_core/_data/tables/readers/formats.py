"""The formats of a table."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from bros_core._data.base.checks import name_key
from bros_core._data.files.source import Source
from bros_core._data.tables.layout import Key
from bros_core._data.tables.readers.arff import open_arff
from bros_core._data.tables.readers.columnar import open_columnar
from bros_core._data.tables.readers.delimited import open_delimited
from bros_core._data.tables.readers.objects import open_objects
from bros_core._data.tables.readers.workbook import open_workbook
from bros_core._data.tables.sheet import Sheet
from bros_core._errors import NoLabelColumnError

FORMATS: dict[str, Callable[[Source, Key, ExitStack], Sheet]] = {
    "csv": open_delimited,
    "xlsx": open_workbook,
    "arff": open_arff,
    **{kind: partial(open_columnar, kind) for kind in ("parquet", "arrow")},
    **{kind: partial(open_objects, kind) for kind in ("jsonl", "json")},
}


def open_sheet(source: Source, kind: str, stack: ExitStack) -> Sheet:
    """By its column of labels."""
    try:
        return FORMATS[kind](source, Key(source.options.label_column), stack)
    except NoLabelColumnError as error:
        if source.options.label_column or "labels" not in map(name_key, error.choices):
            raise
    return FORMATS[kind](source, Key("labels"), stack)


def labelled_by(source: Source, column: str) -> Source:
    return replace(source, options=source.options.model_copy(update={"label_column": column}))
