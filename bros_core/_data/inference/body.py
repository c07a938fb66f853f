"""Every row of a new table, with its columns in the training data's order."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace

import pyarrow

from bros_core._data.arrays.labels import Labels
from bros_core._data.base.checks import listed, located, name_key, quoted
from bros_core._data.base.form import Form
from bros_core._data.base.types import Column
from bros_core._data.files.source import ReadOptions, Shard, Source
from bros_core._data.inference.sheets import new_blocks, open_new
from bros_core._data.tables.labels import LabelReader
from bros_core._data.tables.layout import Layout
from bros_core._data.tables.sheet import FILE_LINES, Block, Sheet
from bros_core._data.tables.stored_rows import StoredRows
from bros_core._errors import DataError

ID = ""
"""The key of the column of ids, whatever its name."""


class NewBody(StoredRows):
    """After `columns` come the ids and any labels.

    The cells of `unused` columns are empty, whatever the file holds.
    """

    def __init__(
        self,
        source: Source,
        kind: str,
        stack: ExitStack,
        form: Form,
        columns: list[Column],
        unused: Collection[str],
    ) -> None:
        self._form, self._names, self._unused = form, [each.name for each in columns], unused
        self._given = LabelReader()
        super().__init__(source, self._blocks(source, kind), stack)

    def given(self) -> tuple[Labels, list[int]]:
        """The labels that the file has, and their rows."""
        labels, kept, _ = self._given.finish(self.sheet, ReadOptions(), self._form.classes)
        return labels, kept.nonzero()[0].tolist()

    def _blocks(self, source: Source, kind: str) -> Iterator[Block]:
        shards = source.shards or [Shard("", source.path)]
        needed = [name for name in self._names if name not in self._unused]
        for number, shard in enumerate(shards):
            with located(shard.name), ExitStack() as stack:
                own = replace(source, path=shard.path, shards=[shard])
                sheet = open_new(own, kind, stack, needed, self._form.columns)
                places = self._places(sheet, source)
                if not number:
                    self.sheet = self._arranged(sheet, places, [each.name for each in shards])
                for lines, columns in new_blocks(sheet, kind, places[-1], source):
                    empty = pyarrow.repeat("", len(lines))
                    cells = [empty if at is None else columns[at] for at in places]
                    self._given.add(lines + number * FILE_LINES, cells[-1])
                    yield Block(lines + number * FILE_LINES, cells)

    def _places(self, sheet: Sheet, source: Source) -> list[int | None]:
        """Of the model's columns, the ids and the labels."""
        names, trained = sheet.layout.names, self._form.columns
        found = {name_key(name): place for place, name in enumerate(names) if name}
        known = {name_key(column.name) for column in trained}

        def special(kind: str, asked: str | None) -> int | None:
            if asked and name_key(asked) not in found:
                raise DataError(f"{kind}_column is {quoted(asked)}, but it has {listed(names)}.")
            own = [asked] if asked else [column.name for column in trained if column.kind == kind]
            keys = [*map(name_key, own), *{kind} - known]
            return next((found[key] for key in keys if key in found), None)

        ids = special("id", source.options.id_column)
        places = [None if name in self._unused else found[name_key(name)] for name in self._names]
        places += [sheet.layout.index if ids is None else ids]
        places += [special("label", source.options.label_column)]
        taken = {*places, sheet.layout.index}
        if extra := [names[at] for key, at in found.items() if not (key in known or at in taken)]:
            source.note(f"left out the column {listed(extra)}, which the model was not trained on.")
        return places

    def _arranged(self, sheet: Sheet, places: list[int | None], files: list[str]) -> Sheet:
        count, own = len(self._names), sheet.layout
        names = [*self._names, *("" if at is None else own.names[at] for at in places[count:])]
        others = {name_key(name): place for place, name in enumerate(self._names)}
        is_index = own.index is not None and places[count] == own.index
        others |= {} if is_index or places[count] is None else {ID: count}
        layout = Layout(
            own.header_line, names, count + 1, None, count if is_index else None, [], others
        )
        typed = {place for place, at in enumerate(places) if at is not None and at in sheet.typed}
        return replace(sheet, layout=layout, typed=typed, files=files)
