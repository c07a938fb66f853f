"""A table's labelled rows."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from bros_core._data.base.checks import counted, listed, located, name_key
from bros_core._data.files.source import Shard, Source
from bros_core._data.tables.footers import data_blocks
from bros_core._data.tables.labels import LabelReader
from bros_core._data.tables.readers.formats import open_sheet
from bros_core._data.tables.sheet import FILE_LINES, Block, Sheet
from bros_core._data.tables.stored_rows import StoredRows
from bros_core._errors import DataError, UnlabelledError


class Body(StoredRows):
    def __init__(
        self, source: Source, kind: str, stack: ExitStack, classes: Collection[str] = ()
    ) -> None:
        """`classes` are train's, if this is another split."""
        self.sheets: list[Sheet] = []
        """Of each file. Their rows cannot be read again."""
        self._labels = LabelReader()
        super().__init__(source, self._blocks(source, kind), stack)
        self.labels, self.kept, first = self._labels.finish(self.sheet, source.options, classes)
        if not len(self):
            raise UnlabelledError(f"{first.place}: the label is empty, as are all the others.")
        if missing := len(self.kept) - len(self):
            marks = f" {listed(first.marks)} stood for none. Rename it if it is a class."
            source.note(
                f"left out {counted(missing, 'row')} without a label, starting at {first.place}."
                + marks * bool(first.marks)
            )

    def _blocks(self, source: Source, kind: str) -> Iterator[Block]:
        shards = source.shards or [Shard("", source.path)]
        for number, shard in enumerate(shards):
            with located(shard.name), ExitStack() as stack:
                sheet = open_sheet(replace(source, path=shard.path, shards=[shard]), kind, stack)
                if not number:
                    self.sheet = replace(sheet, files=[shard.name for shard in shards])
                self.sheets.append(replace(sheet, rows=partial(iter, ())))
                order = _order(sheet, self.sheet)
                for lines, columns in data_blocks(sheet, source.note):
                    block = Block(lines + number * FILE_LINES, [columns[at] for at in order])
                    self._labels.add(block.lines, block.columns[self.sheet.layout.key])
                    yield block


def _order(sheet: Sheet, first: Sheet) -> list[int]:
    """Where each column of the first file is in this one."""
    ours, theirs = (list(map(name_key, each.layout.names)) for each in (sheet, first))
    if ours == theirs:
        return list(range(len(ours)))
    if sorted(ours) != sorted(theirs):
        differing = listed(sorted(set(ours) ^ set(theirs)))
        raise DataError(f"its columns differ from those of {first.files[0]} in {differing}.")
    return list(map({key: place for place, key in enumerate(ours)}.__getitem__, theirs))
