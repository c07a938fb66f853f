"""An upload's training file, with changes made to it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from bros_core import internal as core
from service._errors import UnavailableError
from service._records import Dataset, Original
from service._storage import PIECE_BYTES, Storage, not_stored, paths


class Corrected(NamedTuple):
    name: str
    warnings: list[str]
    size: int
    pieces: Iterator[bytes]


def correct(
    dataset: Dataset, original: Original, changes: core.Corrections, storage: Storage
) -> Corrected:
    with storage.stage() as staged:
        source, target = staged / "train", staged / "corrected"
        if not storage.fetch(f"{paths.original(dataset.id)}/train", source):
            raise UnavailableError(not_stored(f"The file of dataset {dataset.id}"))
        warnings = changes.apply(source, target, original.options, dataset.summary)
        # The open file outlives its folder, so nothing is left if the reader goes away.
        size, file = target.stat().st_size, target.open("rb")
    return Corrected(_named(original.name), warnings, size, _pieces(file))


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(PIECE_BYTES), b"")


def _named(name: str | None) -> str:
    """As `train-corrected.csv.gz`, with no folder and nothing that a file system refuses."""
    name = re.sub(r'[\x00-\x1f\x7f"*:<>?|]', "_", re.split(r"[/\\]", name or "")[-1]).lstrip(".")
    suffixes = Path(name).suffixes
    suffix = "".join(suffixes[-2:] if name.endswith((".gz", ".bz2", ".xz")) else suffixes[-1:])
    return f"{name.removesuffix(suffix) or 'train'}-corrected{suffix}"
