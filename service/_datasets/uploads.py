"""From the files of a request to a stored dataset."""

import hashlib
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, NamedTuple

from bros_core import BrosError
from bros_core.internal import ReadOptions, storable
from service._records import Dataset, Original
from service._storage import PIECE_BYTES, Storage, paths
from service._store import Datasets
from service._upload_reader import read_upload

UPLOAD_FILES = ("train", "validation", "test", "tokenizer")
_MAX_NAME_LENGTH = 200


class Upload(NamedTuple):
    files: Mapping[str, IO[bytes]]
    """train, and any others of `UPLOAD_FILES`."""
    options: ReadOptions
    name: str | None = None
    key: str | None = None
    file_name: str | None = None
    """The training file's, if it is known."""


def store_upload(
    upload: Upload, datasets: Datasets, storage: Storage, check: Callable[[], None]
) -> tuple[Dataset, bool]:
    """Also says whether the dataset is new, or was uploaded before under this key.

    `check` raises if the upload is no longer wanted.
    """
    dataset_id = uuid.uuid4().hex
    with storage.stage() as staged:
        copies = {name: staged / name for name in UPLOAD_FILES if name in upload.files}
        parts = [
            f"{name} {_copy(upload.files[name], path, check)}" for name, path in copies.items()
        ]
        parts.append(upload.options.model_dump_json(exclude_defaults=True))
        digest = hashlib.sha256("\n".join(parts).encode()).hexdigest()
        if earlier := datasets.with_key(upload.key, digest):
            return earlier, False
        summary = read_upload(copies, upload.options, staged / "dataset", check)
        original = None
        try:
            storage.publish(staged / "dataset", paths.dataset(dataset_id))
            if summary.kind == "labelled":
                storage.publish(copies["train"], f"{paths.original(dataset_id)}/train")
                name = _tidy(upload.file_name or upload.name)
                original = Original(name=name, options=upload.options)
            datasets.check()
            check()
        except BrosError:
            for path in paths.of_dataset(dataset_id):
                storage.remove(path)
            raise
    fields = {"name": _tidy(upload.name), "key": upload.key}
    dataset = datasets.add(dataset_id, summary, **fields, digest=digest, original=original)
    return dataset, dataset.id == dataset_id


def _tidy(name: str | None) -> str | None:
    return storable(name or "").strip()[:_MAX_NAME_LENGTH] or None


def _copy(source: IO[bytes], path: Path, check: Callable[[], None]) -> str:
    """Returns the content's digest."""
    digest = hashlib.sha256()
    with path.open("wb") as copy:
        while piece := source.read(PIECE_BYTES):
            check()
            digest.update(piece)
            copy.write(piece)
    return digest.hexdigest()
