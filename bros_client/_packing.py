"""Turning what a user has into a file that can be uploaded."""

import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from bros_client._tabular import as_tabular, is_split
from bros_core import DataError
from bros_core.internal import folder_files


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A folder is read as a zip, which is the same each time so that a key can be used again."""
    if not path.is_dir():
        with path.open("rb") as file:
            yield file
        return
    with tempfile.TemporaryFile(prefix="bros-") as file:
        with zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
            for each, is_read in folder_files(path):
                name = each.relative_to(path).as_posix().encode(errors="replace").decode()
                if is_read:
                    archive.write(each, name)
                else:
                    # Only its name, so that the server can say that it was left out.
                    archive.writestr(zipfile.ZipInfo(f"{name}/"), b"")
        yield file


def as_path(data: Any, scratch: Path) -> Path:
    """A path as it is. A table, or a pair of features and labels, is written to `scratch`."""
    if isinstance(data, str | os.PathLike):
        return Path(data).expanduser()
    if isinstance(data, tuple) and len(data) == 2:
        x, y = map(np.asarray, data)
        if x.dtype.hasobject:
            raise DataError("x is not all numbers. Give a data frame that has the label column.")
        if y.dtype.hasobject and not all(isinstance(label, str | int) for label in y.flat):
            raise DataError("y has a missing label. Fill it in or remove its row.")
        with (scratch := scratch.with_suffix(".npz")).open("wb") as file:
            np.savez(file, x=x, y=y.astype(str) if y.dtype.hasobject else y)
    elif is_split(data):
        raise DataError("Give each split of the DatasetDict by itself, as in data['train'].")
    elif table := as_tabular(data):
        table.write(scratch := scratch.with_suffix(table.SUFFIX))
    else:
        raise DataError(
            "Give a path, a pandas DataFrame, a Hugging Face Dataset or (x, y), not a "
            f"{type(data).__name__}."
        )
    return scratch
