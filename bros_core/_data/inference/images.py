"""New images, at the training images' size and in their colours. All are read, labelled or not."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from bros_core._data.arrays.labelled import RawSplit, respelled
from bros_core._data.arrays.labels import Labels, class_name
from bros_core._data.base.checks import counted
from bros_core._data.base.form import Form
from bros_core._data.base.types import is_image
from bros_core._data.files.archives import Member
from bros_core._data.files.folders import Filed, note_skipped
from bros_core._data.files.formats import IMAGE_SUFFIXES
from bros_core._data.files.shards import are_tables
from bros_core._data.files.source import Source
from bros_core._data.images.embedded import stored_pictures
from bros_core._data.images.listed import labelled_body, listed_images
from bros_core._data.images.read import Frame, choose_frame, labels_of, read_images
from bros_core._errors import DataError, NoColumnError, UnlabelledError

_NO_LABEL = ""


def in_folders(source: Source, members: list[Member], form: Form, stack: ExitStack) -> list[Filed]:
    """A label comes from a table that names the files, or from a folder named for a class."""
    pictures = [member for member in members if member.suffix in IMAGE_SUFFIXES]
    if not pictures:
        raise DataError("it holds neither images nor one table.")
    tables = [member for member in members if are_tables([member])]
    splits: dict[str, list[Filed]] = {}
    used: list[Member] = []
    try:
        splits, used = listed_images(replace(source, notes=[]), pictures, tables, stack)
    except DataError as error:
        source.note(f"no labels were read from its tables: {error}")
    others = [each for each in members if each.suffix not in IMAGE_SUFFIXES and each not in used]
    note_skipped(source, ["/".join(each.parts) for each in others], "not images")
    if splits:
        labels = {file.member: file.folder for files in splits.values() for file in files}
    else:
        labels = _by_folder(source, pictures, form.classes)
    return [Filed(labels.get(each, _NO_LABEL), "/".join(each.parts), each) for each in pictures]


def _by_folder(source: Source, pictures: list[Member], classes: Sequence[str]) -> dict[Member, str]:
    folders = sorted({folder for picture in pictures for folder in picture.parts[:-1]})
    names = {}
    for folder in folders:
        with suppress(DataError):
            names[folder] = class_name(folder, "")
    spelled = respelled(Labels(list(names.values()), np.zeros(0, np.int64)), classes).names
    known = {folder: name for folder, name in zip(names, spelled, strict=True) if name in classes}
    # The outermost, at the depth where most pictures have one: `train` may be a class and a split.
    depths = [[at for at, part in enumerate(p.parts[:-1]) if part in known] for p in pictures]
    if not any(depths):
        return {}
    depth = max(
        sorted({at for own in depths for at in own}),
        key=lambda at: len({p.parts[at] for p in pictures if p.parts[at + 1 :]} & known.keys()),
    )
    inside = (picture for picture in pictures if picture.parts[depth + 1 :])
    return {each: known.get(each.parts[depth], each.parts[depth]) for each in inside}


def in_table(source: Source, kind: str, column: str, stack: ExitStack) -> list[Filed]:
    labels = {}
    with suppress(UnlabelledError, NoColumnError), ExitStack() as inner:
        body = labelled_body(replace(source, notes=[]), kind, inner)
        lines = (line for batch in body.batches() for line in batch.lines.tolist())
        names = (body.labels.names[code] for code in body.labels.codes)
        labels = dict(zip(lines, names, strict=True))
    found = enumerate(stored_pictures(source, kind, column, stack))
    return [
        Filed(labels.get(line, _NO_LABEL), path or str(n), one) for n, (line, one, path) in found
    ]


def read_pictures(source: Source, files: list[Filed], form: Form) -> tuple[RawSplit, list[int]]:
    """The rows, and which of them its labels are of."""
    if form.columns or not is_image(form.shape):
        raise DataError("it holds images, but the model was not trained on images.")
    if form.shape[2:] not in ((), (1,), (3,)) or (form.span and form.span[1] <= 1):
        raise DataError(
            "it holds image files, but the model was trained on arrays with other channels or "
            "another scale. Give an .npz file like the one that it was trained on."
        )
    if not form.span:
        source.note("its pixels go from 0 to 255. The model does not record whether train's did.")
    frame = Frame((form.shape[1], form.shape[0]), "RGB" if form.shape[2:] == (3,) else "L")
    if frame.mode == "L" and choose_frame(replace(source, notes=[]), files).mode != "L":
        source.note("its colours are read as grey, since the model was trained on grey images.")
    rows = [row for row, file in enumerate(files) if file.folder != _NO_LABEL]
    if 0 < len(rows) < len(files):
        source.note(f"found no label for {counted(len(files) - len(rows), 'image')}.")
    labels = labels_of([files[row] for row in rows])
    split = read_images(source, files, frame._replace(larger=form.larger), labels)
    return replace(split, x=split.x.reshape(-1, *form.shape)), rows
