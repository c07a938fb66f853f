"""Changing labels that Spark and Hive keep in the names of folders, such as label=oak."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow

from bros_core._data.base.checks import located
from bros_core._data.files.shards import partitions
from bros_core._data.rewrite.packing import Scratch
from bros_core._data.rewrite.table_file import TableFile
from bros_core._data.rewrite.writers.columnar import marked_batches, opened, without
from bros_core._errors import DataError


def holds_label(file: TableFile) -> bool:
    if file.kind not in ("parquet", "arrow") or file.label_name not in _partitions(file):
        return False
    with opened(file) as stored:
        return file.label_name not in stored.schema.names


def move_rows(files: Sequence[TableFile], scratch: Scratch) -> Iterator[tuple[str, Path]]:
    """A row goes to the end of its new folder's last file, or to a new file if there is none."""
    column = files[0].label_name
    spelled = {m.name: _partitions(file)[column] for file in files for m in file.examples.values()}
    last = {_name(file).rpartition("/")[0]: _name(file) for file in files}
    arriving: dict[str, list[Any]] = defaultdict(list)
    models = {_name(file): file for file in files}
    for file in files:
        folder, _, base = _name(file).rpartition("/")
        for name, rows in _leaving(file):
            own = f"{column}={spelled.get(name) or quote(name, safe=' ')}"
            parts = (own if part.startswith(f"{column}=") else part for part in folder.split("/"))
            home = last.setdefault(new := "/".join(parts), f"{new}/{base}")
            models.setdefault(home, file)
            arriving[home].append(rows)
    for name, file in models.items():
        if file.changes or arriving[name]:
            with located(name), opened(file) as stored:
                batches = marked_batches(stored, file.changes) if name == _name(file) else ()
                staying = (without(batch, list(marks)) for batch, _, marks in batches)
                arrived = _joined(arriving[name], stored.schema)
                stored.write_like(path := scratch(), chain(staying, arrived))
            yield name, path
    if len(models) > len(files) or any(arriving.values()):
        files[0].warn("Rows moved to the folders of their new labels, so their order has changed.")


def _leaving(file: TableFile) -> Iterator[tuple[str, Any]]:
    with located(_name(file)), opened(file) as stored:
        for batch, _, marks in marked_batches(stored, file.changes) if file.changes else ():
            for name in dict.fromkeys(mark.name for mark in marks.values()):
                if name is not None:
                    yield name, batch.take([row for row, m in marks.items() if m.name == name])


def _joined(batches: list[Any], schema: Any) -> list[Any]:
    if any(set(batch.schema.names) != set(schema.names) for batch in batches):
        raise DataError("the files spell their columns differently. Save them again together.")
    tables = [pyarrow.table(batch).select(schema.names).cast(schema) for batch in batches]
    return list(pyarrow.concat_tables(tables).combine_chunks().to_batches()) if tables else []


def _name(file: TableFile) -> str:
    return file.source.shards[0].name


def _partitions(file: TableFile) -> dict[str, str]:
    return partitions(_name(file).split("/"))
