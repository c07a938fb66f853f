"""Deciding what kind of rows a file holds, and checking them against the training data's form."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._data.arrays.features import checked_features, common_dtype
from bros_core._data.arrays.labelled import RawSplit, raw_split, respelled
from bros_core._data.arrays.labels import Labels
from bros_core._data.arrays.npz import read_arrays
from bros_core._data.base.checks import listed, located
from bros_core._data.base.form import Dialect, Form, NewRows
from bros_core._data.base.spool import cast
from bros_core._data.base.types import Split, has_text
from bros_core._data.files.archives import Member
from bros_core._data.files.folders import Filed
from bros_core._data.files.formats import IMAGE_SUFFIXES
from bros_core._data.files.source import ReadOptions, Source
from bros_core._data.images.embedded import image_column
from bros_core._data.inference import images
from bros_core._data.inference.table import read_table
from bros_core._data.unpack import unwrap
from bros_core._errors import DataError

# Read as the first split, so that every option is checked against the file.
_SPLIT = "train"
_SAMPLE_ROWS = 1000
_OTHER_SCALE = 20

Found = tuple[RawSplit, list[int]]


def read_new(
    rows: Path | NDArray[Any], name: str, form: Form, options: ReadOptions, unused: Collection[str]
) -> NewRows:
    notes: list[str] = []
    with located(name), ExitStack() as stack:
        if isinstance(rows, Path):
            source = Source(_SPLIT, rows, _told(options, form), notes, rows.stat().st_size)
            split, labelled = _from_file(source, stack, form, unused)
        else:
            split, labelled = _from_arrays([rows], form, notes)
    x = split.x
    if not form.columns:
        notes += _other_scale(x, form)
    if x.dtype != np.uint8:
        # Rounded as training's were, since a tree's threshold may lie right on a value.
        x = cast(x, form.dtype if form.dtype in ("float32", "float64") else common_dtype([x]))
    labels: list[str | None] = [None] * len(x)
    names = respelled(split.labels, form.classes).names
    for row, code in zip(labelled, split.labels.codes.tolist(), strict=True):
        labels[row] = names[code]
    notes = [f"{name}: {note.removeprefix(f'{_SPLIT}: ')}" for note in notes]
    return NewRows(
        Split(x, np.zeros(len(x), np.int64), split.ids, None, split.content), labels, notes
    )


def _told(options: ReadOptions, form: Form) -> ReadOptions:
    """What training was told holds here too. A table's label is known from its columns."""
    dialect = form.dialect or Dialect()
    usual = {"header": dialect.header, "encoding": dialect.encoding}
    usual |= {} if form.columns else {"label_column": dialect.label_column}
    return options.model_copy(
        update={k: v for k, v in usual.items() if getattr(options, k) is None}
    )


def _from_file(source: Source, stack: ExitStack, form: Form, unused: Collection[str]) -> Found:
    path = source.path
    if path.suffix.lower() in IMAGE_SUFFIXES and path.is_file():
        member = Member((path.name,), source.given_bytes, partial(path.open, "rb"))
        return images.read_pictures(source, [Filed("", path.name, member)], form)
    parts, members = unwrap(source, stack)
    if not parts:
        return images.read_pictures(source, images.in_folders(source, members, form, stack), form)
    if parts[1:]:
        raise DataError(f"it has the splits {listed([p.source.split for p in parts])}. Give one.")
    source, kind, _ = parts[0]
    if kind == "npz":
        return _from_arrays(read_arrays(source, needs_labels=False), form, source.notes)
    if form.columns:
        return read_table(source, kind, stack, form, unused)
    if kind in ("parquet", "arrow") and (column := image_column(source, kind)):
        return images.read_pictures(source, images.in_table(source, kind, column, stack), form)
    raise DataError(
        f"this is a table, but the model was trained on images or arrays of shape {form.shape}, "
        "which have no column names. Give images, or an .npz file with an array x."
    )


def _from_arrays(arrays: list[NDArray[Any]], form: Form, notes: list[str]) -> Found:
    x, *y = arrays
    if has_text(form.columns):
        raise DataError("these are arrays, but the model was trained on a table with texts.")
    if x.shape == form.shape and not y and form.shape != (1,):
        x = x[None]
    unlabelled = Labels([], np.zeros(0, np.int64))
    split = raw_split(x, y[0]) if y else RawSplit(checked_features(x), unlabelled)
    if split.x.shape[1:] != form.shape:
        raise DataError(
            f"an example has shape {split.x.shape[1:]}, but the model was trained on {form.shape}."
        )
    if form.columns:
        names = [name for column in form.columns for name in column.features]
        notes.append(f"its values have no names, and are taken for {listed(names)}, in that order.")
    if form.larger:
        if split.x.dtype != np.uint8:
            raise DataError("the model was trained on image files. Give such files, or bytes.")
        notes.append("the model was trained on larger images, so it will do worse on these.")
    rows = list(range(len(split.labels.codes)))
    return replace(split, content=split.x if form.larger else None), rows


def _other_scale(x: NDArray[Any], form: Form) -> list[str]:
    """Such as pixels from 0 to 1, for a model that knows them from 0 to 255."""
    sample = x[:: 1 + len(x) // _SAMPLE_ROWS]
    low, high = float(sample.min()), float(sample.max())
    if not form.span or low == high:
        return []
    ours, theirs = max(-low, high), max(-form.span[0], form.span[1])
    # One row of a few features may well be small.
    if ours > _OTHER_SCALE / 2 * theirs or (sample.size > 50 and theirs > _OTHER_SCALE * ours):
        return [
            f"its values go from {low:g} to {high:g}, but the training data's from "
            f"{form.span[0]:g} to {form.span[1]:g}. Check that they are on the same scale."
        ]
    return []
