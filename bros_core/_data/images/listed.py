"""Images whose labels are in a table that names their files."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

from bros_core._data.base.checks import composed, counted, listed, located, name_key, quoted
from bros_core._data.files.archives import Member, plain_file
from bros_core._data.files.folders import Filed, note_skipped, split_named
from bros_core._data.files.shards import split_of
from bros_core._data.files.source import Source
from bros_core._data.tables.body import Body
from bros_core._data.tables.readers.formats import FORMATS, labelled_by
from bros_core._errors import DataError, NoLabelColumnError

_LABEL_NAMES = ("class", "class_name", "category", "target")
_SPLIT_NAMES = ("split", "set", "subset", "data set", "partition")
_MOST_TABLES = 1000


class _Finder:
    """Finds an image by the end of its path, with or without its suffix."""

    def __init__(self, pictures: Sequence[Member]) -> None:
        self._by_name: dict[str, list[Member]] = {}
        for picture in pictures:
            name = picture.parts[-1].casefold()
            for key in (name, name.rpartition(".")[0]):
                self._by_name.setdefault(key, []).append(picture)

    def find(self, cell: str, table: Member) -> Member | None:
        *folders, name = composed(cell).casefold().replace("\\", "/").split("/")

        def fit(picture: Member) -> tuple[int, bool, bool]:
            pairs = zip(folders[::-1], picture.parts[-2::-1], strict=False)
            beside = picture.parts[: len(table.parts) - 1] == table.parts[:-1]
            alike = split_of(picture.parts[:-1]) == split_of(table.parts)
            return sum(ours == theirs.casefold() for ours, theirs in pairs), beside, alike

        ranked = sorted(self._by_name.get(name, ()), key=fit, reverse=True)
        is_clear = len(ranked) == 1 or (ranked and fit(ranked[0]) > fit(ranked[1]))
        return ranked[0] if is_clear else None


def listed_images(
    source: Source, pictures: list[Member], tables: list[Member], stack: ExitStack
) -> tuple[dict[str, list[Filed]], list[Member]]:
    """By split, and the tables that gave the labels. Empty if the folders are the classes."""
    finder, used, problems = _Finder(pictures if tables else []), [], list[DataError]()
    splits: dict[str, dict[Member, Filed]] = {}
    for table in tables if len(tables) <= _MOST_TABLES else ():
        own = replace(source, notes=[])
        try:
            with located("/".join(table.parts)), ExitStack() as inner:
                rows = list(_rows(own, table, finder, inner))
        except DataError as error:
            problems.append(error)
            continue
        used += [table] * bool(rows)
        source.notes.extend(own.notes * bool(rows))
        for split, file in rows:
            first = splits.setdefault(split, {}).setdefault(file.member, file)
            if first.folder != file.folder:
                raise DataError(f"{quoted(file.name)} is listed with two labels. Keep one.")
            if first is not file:
                splits[split][file.member] = first._replace(rows=first.rows + file.rows)
    files = [file for own_files in splits.values() for file in own_files.values()]
    in_classes = (
        len({p.parts[-2] for p in pictures if p.parts[1:] and not split_named(p.parts[-2])}) > 1
    )
    if not files and problems and (source.options.label_column or not in_classes):
        raise problems[0]
    if not files or (in_classes and not source.options.label_column and _as_filed(files)):
        return {}, []
    found = {file.member for file in files}
    note_skipped(source, ["/".join(p.parts) for p in pictures if p not in found], "without a label")
    if len(splits) == 1:
        return {source.split: files}, used
    if source.split != "train" or "train" not in splits:
        raise DataError(f"it has the splits {listed(sorted(splits))}. Give only this split's.")
    return {name: list(own.values()) for name, own in splits.items() if name != "unlabelled"}, used


def _as_filed(files: list[Filed]) -> bool:
    """Whether the folders say what the table does, perhaps in better words."""
    pairs = {(file.member.parts[-2:-1], file.folder) for file in files}
    return len(pairs) == len(dict(pairs)) == len({label for _, label in pairs})


def _rows(
    source: Source, table: Member, finder: _Finder, stack: ExitStack
) -> Iterator[tuple[str, Filed]]:
    source.path, kind = plain_file(source, table.pieces(), stack)
    if kind not in FORMATS:
        return
    body = labelled_body(source, kind, stack)
    layout, batches = body.sheet.layout, list(body.batches())

    def cells(column: int) -> list[str]:
        return [cell for batch in batches for cell in batch.columns[column].to_pylist()]

    def matches(column: int) -> tuple[int, bool]:
        """A row number may be a file's name too, so a name with its suffix goes first."""
        first = batches[0].columns[column][:100].to_pylist()
        return len({finder.find(cell, table) for cell in first} - {None}), "." in first[0]

    column = max((c for c in range(len(layout.names))[:100] if c != layout.key), key=matches)
    if not matches(column)[0]:
        raise DataError("none of its columns names the images.")
    split_column = next((layout.others[n] for n in _SPLIT_NAMES if n in layout.others), None)
    named = [""] * len(body.labels.codes) if split_column is None else cells(split_column)
    missing = []
    rows = zip(cells(column), body.labels.codes, named, strict=True)
    for row, (cell, code, split) in enumerate(rows):
        if picture := finder.find(cell, table):
            own = split_named(split) or split_of(table.parts) or split_of(picture.parts[:-1][:2])
            label = body.labels.names[code]
            yield own or "train", Filed(label, cell, picture, listed=True, rows=((table, row),))
        else:
            missing.append(cell)
    if missing:
        source.note(
            f"left out {counted(len(missing), 'row')} of {quoted(table.parts[-1])} that match no "
            f"image, or several: {listed(missing, 5)}."
        )


def labelled_body(source: Source, kind: str, stack: ExitStack) -> Body:
    """Beside a column of images, the label goes by more names, or is the only other column."""
    try:
        return Body(source, kind, stack)
    except NoLabelColumnError as error:
        known = [name for name in error.choices if name_key(name) in _LABEL_NAMES]
        pair = error.choices[1:] if len(error.choices) == 2 and kind == "csv" else []
        if source.options.label_column or len(guesses := known or pair) != 1:
            raise
    source.note(f"the labels are read from the column {quoted(guesses[0])}.")
    return Body(labelled_by(source, guesses[0]), kind, stack)
