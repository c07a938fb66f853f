"""Changing the labels of images: they move between folders, or their table changes."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import PurePosixPath

import numpy as np

from bros_core._data.arrays.labels import Labels, class_name
from bros_core._data.base.checks import UNSTORABLE, counted, listed, located, quoted
from bros_core._data.files.archives import Member, is_junk, plain_file
from bros_core._data.files.folders import Filed
from bros_core._data.files.source import Source
from bros_core._data.images.listed import labelled_body
from bros_core._data.rewrite.edits import Changes, Warn, example_rows
from bros_core._data.rewrite.packing import Repacking, Scratch, compressed_like
from bros_core._data.rewrite.tables import Table, write_table
from bros_core._errors import DataError


def image_labels(files: Sequence[Filed]) -> Labels:
    folders, codes = np.unique([file.folder for file in files], return_inverse=True)
    return Labels([class_name(name, quoted(name)) for name in folders.tolist()], codes)


def relist(
    source: Source, files: Sequence[Filed], changes: Changes, scratch: Scratch, warn: Warn
) -> Repacking:
    tables: dict[Member, dict[int, str | None]] = defaultdict(dict)
    for image, name in changes.items():
        for table, row in files[image].rows:
            tables[table][row] = name
    plan = Repacking()
    for table, own in tables.items():
        with located("/".join(table.parts)), ExitStack() as stack:
            path, kind = plain_file(source, table.pieces(), stack)
            file = replace(source, path=path)
            found = Table(file, kind, labelled_body(file, kind, stack))
            if written := write_table(found, own, scratch, warn)[""]:
                plan.contents[table.entry] = compressed_like(table, written, scratch)
    if None in changes.values():
        warn("Dropped images were taken out of the table. Their files are still there.")
    return plan


def move(
    files: Sequence[Filed], members: Sequence[Member], changes: Changes, warn: Warn
) -> Repacking:
    examples, plan, renamed = example_rows(image_labels(files), changes), Repacking(), []
    leaving = {files[image].member.entry for image in changes}
    # Some disks ignore letter case.
    taken = {_key(m.parts) for m in members if m.entry not in leaving}
    taken |= {_key(m.parts[:depth]) for m in members for depth in range(1, len(m.parts))}
    for image, name in changes.items():
        file = files[image]
        if name is None:
            plan.removed.add(file.member.entry)
            continue
        home = _split(files[examples[name]])[0] if name in examples else _new_home(file, name)
        *folders, (stored, shown) = path = [*home, *_split(file)[1]]
        above = [shown for _, shown in folders if shown != "."]
        number = next(n for n in count(1) if _key([*above, _numbered(shown, n)]) not in taken)
        path[-1] = _numbered(stored, number), _numbered(shown, number)
        taken.add(_key([*above, path[-1][1]]))
        renamed += ["/".join([*above, path[-1][1]])] * (number > 1)
        plan.names[file.member.entry] = _joined(path)
    if renamed:
        images = counted(len(renamed), "moved image")
        warn(f"To keep a file of the same name, {images} got a number: {listed(renamed, 5)}.")
    return plan


_Path = list[tuple[str, str]]
"""Each part as it is stored, and as it was read."""


def _split(file: Filed) -> tuple[_Path, _Path]:
    """The class's folder, and the way from there to the image."""
    stored, parts = file.member.stored_name, file.member.parts
    # Only in a zip does a backslash separate.
    marks = "/" if any("\\" in part for part in parts) else r"[/\\]"
    names = [part for part in re.split(marks, stored) if part not in ("", ".")]
    pairs = zip(names if len(names) == len(parts) else parts, parts, strict=True)
    path, below = [*[(".", ".")] * stored.startswith("./"), *pairs], file.name.count("/")
    return path[:-below], path[-below:]


def _new_home(file: Filed, name: str) -> _Path:
    if re.search(r"[/\\\0-\x1f]", name) or is_junk(name) or len(name.encode()) > 255:
        raise DataError(f"a folder cannot be named {quoted(name)}. Rename that class.")
    return [*_split(file)[0][:-1], (name, name)]


def _joined(path: _Path) -> str:
    """One name cannot be partly in a code page and partly in UTF-8."""
    pages = {bool(UNSTORABLE.search(stored)) for stored, _ in path if not stored.isascii()}
    return "/".join(part[len(pages) > 1] for part in path)


def _numbered(name: str, number: int) -> str:
    path = PurePosixPath(name)
    return name if number == 1 else f"{path.stem}-{number}{path.suffix}"


def _key(parts: Sequence[str]) -> str:
    return "/".join(parts).casefold()
