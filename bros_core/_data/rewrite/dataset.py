"""Reading a training split as the job did, changing it, and checking the result."""

import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from bros_core._data.files.archives import plain_file
from bros_core._data.files.source import ReadOptions, Source
from bros_core._data.rewrite.edits import Edit, Warn, checked_changes
from bros_core._data.rewrite.packing import Scratch, compressed_like
from bros_core._data.rewrite.tables import Table, write_table
from bros_core._data.tables.body import Body


def correct(
    source: Path, target: Path, edits: Sequence[Edit], options: ReadOptions, warn: Warn
) -> None:
    with ExitStack() as stack:
        own, scratch = Source("train", source, options), Scratch(stack)
        own.path, kind = plain_file(own, source, stack)
        body = Body(own, kind, stack)
        if changes := checked_changes(edits, body.labels, body.positions):
            path = write_table(Table(own, kind, body), changes, scratch, warn)[""]
            source = compressed_like(source, path, scratch)
        shutil.copyfile(source, target)
