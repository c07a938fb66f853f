"""Finding the changed rows in a table's files, and handing each file to its format's writer."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bros_core._data.base.checks import listed, located
from bros_core._data.files.source import Shard, Source
from bros_core._data.rewrite.edits import Changes, Warn, example_rows
from bros_core._data.rewrite.packing import Scratch
from bros_core._data.rewrite.table_file import Mark, TableFile
from bros_core._data.rewrite.writers import arff, columnar, delimited, objects, partitions, workbook
from bros_core._data.tables.body import Body
from bros_core._data.tables.sheet import FILE_LINES
from bros_core._errors import DataError

_WRITERS: dict[str, Any] = {
    "csv": delimited,
    "xlsx": workbook,
    "arff": arff,
    **dict.fromkeys(("parquet", "arrow"), columnar),
    **dict.fromkeys(("jsonl", "json"), objects),
}
"""Each has `spellings`, which reads the example rows, and `write`."""


class Table(NamedTuple):
    source: Source
    kind: str
    body: Body


def write_table(
    table: Table, changes: Changes, scratch: Scratch, warn: Warn
) -> dict[str, Path | None]:
    """The new content of each changed or new file, by its name as a shard. None removes it."""
    source, kind, body = table
    shards = source.shards or [Shard("", source.path)]
    if repeated := [name for name, uses in Counter(s.name for s in shards).items() if uses > 1]:
        raise DataError(f"the archive holds {listed(repeated)} more than once. Pack it again.")
    files = [
        TableFile(replace(source, path=shard.path, shards=[shard]), kind, sheet, warn)
        for shard, sheet in zip(shards, body.sheets, strict=True)
    ]
    rows = _mark(files, body, changes)
    if partitions.holds_label(files[0]):
        return dict(partitions.move_rows(files, scratch))
    writer, known = _WRITERS[kind], dict[Any, Any]()
    for shard, file in zip(shards, files, strict=True):
        with located(shard.name):
            for line, spelling in writer.spellings(file) if file.examples else ():
                known[file.examples[line].name] = spelling
    written: dict[str, Path | None] = {}
    for shard, file, count in zip(shards, files, rows, strict=True):
        if file.changes:
            with located(shard.name):
                writer.write(file, known, path := scratch())
            # Without a header, a file of no rows is no table, and its folder could not be read.
            is_bare = kind in ("jsonl", "json") or source.options.header is False
            is_empty = count == sum(mark.name is None for mark in file.changes.values())
            written[shard.name] = None if shards[1:] and is_bare and is_empty else path
    return written


def _mark(files: Sequence[TableFile], body: Body, changes: Changes) -> list[int]:
    """Returns how many labelled rows each file has."""
    examples = {row: name for name, row in example_rows(body.labels, changes).items()}
    wanted, start = np.array(sorted({*changes, *examples})), 0
    counts = np.zeros(len(files), int)
    for lines, _, columns in body.batches():
        counts += np.bincount(lines // FILE_LINES, minlength=len(files))
        low, high = wanted.searchsorted([start, start + len(lines)])
        for row in wanted[low:high].tolist():
            number, line = divmod(int(lines[row - start]), FILE_LINES)
            cell = columns[body.sheet.layout.key][row - start].as_py()
            if row in changes:
                files[number].changes[line] = Mark(cell, changes[row])
            if row in examples:
                files[number].examples[line] = Mark(cell, examples[row])
        start += len(lines)
    return list(counts)
