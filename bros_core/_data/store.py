"""The stored form of a dataset: a JSON manifest beside plain .npy files.

Every later release must open what this one writes. A change of layout takes a new version
number and keeps the reader of the old one. Versions 2 to 4 only add fields and kinds of data, so
one reader serves all. File names never come from the user's data.
"""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field, TypeAdapter

from bros_core._data.arrays.npz import NPY_ERRORS, read_header
from bros_core._data.base.form import Dialect, ReadData
from bros_core._data.base.spool import pieces
from bros_core._data.base.types import (
    Column,
    Dataset,
    DomainRows,
    LabelledData,
    Lines,
    RowsData,
    Split,
    TextData,
)
from bros_core._data.examples import ShownRows
from bros_core._errors import DataError

VERSION = 4
_MANIFEST = "manifest.json"
_TOKENIZER = "tokenizer.json"


class _Array(BaseModel):
    file: str = Field(pattern=r"^[a-z]+\.[a-z0-9]+\.npy$")
    dtype: str
    shape: tuple[int, ...]


class _Split(BaseModel):
    x: _Array
    y: _Array
    ids: _Array | None = None
    positions: _Array | None = None
    content: _Array | None = None
    aspects: _Array | None = None
    texts: _Array | None = None
    spans: _Array | None = None


class _Labelled(BaseModel):
    version: int = VERSION
    kind: Literal["labelled"] = "labelled"
    classes: tuple[str, ...]
    feature_names: tuple[str, ...]
    splits: dict[str, _Split]
    columns: tuple[Column, ...] = ()
    notes: tuple[str, ...] = ()
    dialect: Dialect | None = None
    """It has a version of its own, and a release that does not know it passes over it."""


class _Text(BaseModel):
    version: int = VERSION
    kind: Literal["text"] = "text"
    domains: tuple[str, ...]
    vocabulary_size: int
    documents: dict[str, int]
    has_tokenizer: bool
    domain_documents: dict[str, int] = {}
    splits: dict[str, dict[str, _Array]]
    notes: tuple[str, ...] = ()
    rows: dict[str, dict[str, _Array]] = {}


class _Rows(BaseModel):
    version: int = VERSION
    kind: Literal["rows"] = "rows"
    id_field: str
    splits: dict[str, dict[str, _Array]]
    notes: tuple[str, ...]


_Manifest = Annotated[_Labelled | _Text | _Rows, Field(discriminator="kind")]


def save_dataset(dataset: Dataset, folder: Path | str) -> None:
    """Write into `folder`. The manifest goes last, so an interrupted save never loads."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MANIFEST).unlink(missing_ok=True)
    manifest: BaseModel
    if isinstance(dataset, TextData):
        manifest = _save_text(dataset, folder)
    else:
        splits = {n: _save_split(n, vars(split), folder) for n, split in dataset.splits.items()}
        kind = _Rows if isinstance(dataset, RowsData) else _Labelled
        manifest = kind.model_validate(vars(dataset) | {"splits": splits})
    (folder / _MANIFEST).write_bytes(manifest.model_dump_json(indent=2).encode() + b"\n")


def _save_split(name: str, parts: Mapping[str, Any], folder: Path) -> dict[str, _Array]:
    arrays = ((part, array) for part, array in parts.items() if array is not None)
    return {part: _save_array(array, folder / f"{name}.{part}.npy") for part, array in arrays}


def _save_text(dataset: TextData, folder: Path) -> _Text:
    if dataset.tokenizer is not None:
        (folder / _TOKENIZER).write_bytes(dataset.tokenizer.encode())
    splits = {
        name: {d: _save_array(split[d], folder / f"{name}.{n}.npy") for n, d in enumerate(split)}
        for name, split in dataset.splits.items()
    }
    rows = {
        name: _save_split(name, vars(own.lines) | vars(own) | {"lines": None}, folder)
        for name, own in dataset.rows.items()
    }
    stored = {"splits": splits, "rows": rows, "has_tokenizer": dataset.tokenizer is not None}
    return _Text.model_validate(vars(dataset) | stored)


def _save_array(array: NDArray[Any], path: Path) -> _Array:
    # Writing in place would truncate the file under anyone who has it mapped.
    path.unlink(missing_ok=True)
    with path.open("wb") as file:
        header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(pieces(array))
    return _Array(file=path.name, dtype=array.dtype.str, shape=array.shape)


def load_dataset(folder: Path | str) -> Dataset:
    """Open a stored dataset. Its arrays are read-only memory maps."""
    folder = Path(folder)
    try:
        content = json.loads((folder / _MANIFEST).read_bytes())
        if content["version"] > VERSION:
            raise DataError(
                f"The dataset in {folder} is stored in format version {content['version']}, and "
                f"this release reads up to version {VERSION}. Upgrade BROS."
            )
        manifest: _Labelled | _Text | _Rows = TypeAdapter(_Manifest).validate_python(content)
        if isinstance(manifest, _Rows):
            splits: Any = {n: Lines(**own) for n, own in _arrays(manifest.splits, folder).items()}
            return RowsData(**splits, **_described(manifest))
        if isinstance(manifest, _Text):
            return _load_text(manifest, folder)
        return _load_labelled(manifest, folder)
    except DataError:
        raise
    except OSError as error:
        raise _damaged(folder, Path(error.filename or _MANIFEST).name) from error
    except (ValueError, KeyError, TypeError) as error:
        raise _damaged(folder, _MANIFEST) from error


def read_training_rows(
    open_file: Callable[[str], AbstractContextManager[IO[bytes]]], positions: Sequence[int]
) -> ShownRows:
    """A few rows, without loading the others. The store may be far away."""

    def read(array: _Array) -> NDArray[Any]:
        with open_file(array.file) as file:
            shape, _, dtype = read_header(file)
            start, size = file.tell(), math.prod(shape[1:]) * dtype.itemsize
            rows = []
            for position in positions:
                file.seek(start + position * size)
                rows.append(np.frombuffer(file.read(size), dtype).reshape(shape[1:]))
        return np.stack(rows)

    def read_spans(array: _Array, spans: NDArray[np.int64]) -> list[bytes]:
        with open_file(array.file) as file:
            read_header(file)
            first, found = file.tell(), []
            for start, end in spans.tolist():
                file.seek(first + start)
                found.append(file.read(end - start))
        return found

    try:
        with open_file(_MANIFEST) as file:
            manifest = _Labelled.model_validate_json(file.read())
        train = manifest.splits["train"]
        if train.positions:
            with open_file(train.positions.file) as file:
                kept = np.lib.format.read_array(file, allow_pickle=False)
            positions = np.searchsorted(kept, positions).tolist()
        content, aspects = (read(each) if each else None for each in (train.content, train.aspects))
        texts = read_spans(train.texts, read(train.spans)) if train.texts and train.spans else None
        names = manifest.columns, manifest.feature_names
        return ShownRows(read(train.x), *names, content, aspects, texts)
    except NPY_ERRORS as error:
        raise DataError("its files are damaged.") from error


def _damaged(folder: Path, file: str) -> DataError:
    return DataError(
        f"The dataset in {folder} cannot be opened: {file} is missing or damaged. "
        "Restore it from a backup, or upload the data again."
    )


def _load_labelled(manifest: _Labelled, folder: Path) -> LabelledData:
    splits: dict[str, Any] = {}
    for name, entry in manifest.splits.items():
        x, y = _load_array(entry.x, folder), _load_array(entry.y, folder)
        if len(x) != len(y) or y.min() < 0 or y.max() >= len(manifest.classes):
            raise _damaged(folder, entry.y.file)
        optional: Any = {k: _load_array(e, folder) for k, e in entry if e and k not in ("x", "y")}
        splits[name] = Split(x, y, **optional)
    return ReadData(**splits, **_described(manifest))


def _described(manifest: BaseModel) -> dict[str, Any]:
    """The fields that a dataset has as its manifest does."""
    own = ("version", "kind", "splits", "rows", "has_tokenizer")
    return {name: value for name, value in manifest if name not in own}


def _arrays(splits: Mapping[str, Mapping[str, _Array]], folder: Path) -> dict[str, Any]:
    return {
        name: {key: _load_array(entry, folder) for key, entry in split.items()}
        for name, split in splits.items()
    }


def _load_text(manifest: _Text, folder: Path) -> TextData:
    splits = _arrays(manifest.splits, folder)
    splits["train"] = {domain: splits["train"][domain] for domain in manifest.domains}
    tokenizer = (folder / _TOKENIZER).read_bytes().decode() if manifest.has_tokenizer else None
    rows = {
        name: DomainRows(Lines(own["content"], own["ends"]), own["domains"], own["starts"])
        for name, own in _arrays(manifest.rows, folder).items()
    }
    return TextData(**splits, **_described(manifest), tokenizer=tokenizer, rows=rows)


def _load_array(entry: _Array, folder: Path) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.lib.format.open_memmap(folder / entry.file, mode="r")
    except NPY_ERRORS as error:
        raise _damaged(folder, entry.file) from error
    if array.shape != entry.shape or array.dtype.str != entry.dtype:
        raise _damaged(folder, entry.file)
    return array
