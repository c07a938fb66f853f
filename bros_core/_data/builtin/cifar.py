"""Reading CIFAR: the published binary version, or archives of images with a folder per class."""

import io
import tarfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_core._errors import DataError

Arrays = tuple[NDArray[np.uint8], NDArray[Any]]

_SIDE = 32
_LARGEST_FILE = 200 * 2**20
_DAMAGED = "the file is damaged or is not the expected archive. Replace it with a fresh copy."


def _files(path: Path) -> Iterator[tuple[PurePosixPath, bytes]]:
    """Of a folder or a tar archive. Nothing is written to disk."""
    if path.is_dir():
        yield from ((PurePosixPath(f.name), f.read_bytes()) for f in path.iterdir() if f.is_file())
        return
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                if member.size > _LARGEST_FILE:
                    raise DataError(_DAMAGED)
                if member.isfile() and (file := archive.extractfile(member)):
                    yield PurePosixPath(member.name), file.read()
    except (tarfile.TarError, EOFError, zlib.error):
        raise DataError(_DAMAGED) from None


def read_binary(
    path: Path, train: Sequence[str], test: str, label_bytes: int, classes: Sequence[str]
) -> tuple[Arrays, Arrays]:
    """A record is its labels, the last of which is the class, and then three planes of pixels."""
    found = {name.name: content for name, content in _files(path)}
    size = label_bytes + 3 * _SIDE**2

    def split(names: Sequence[str]) -> Arrays:
        for name in names:
            if not found.get(name) or len(found[name]) % size:
                raise DataError(f"{name} is missing or cut short. Replace it with a fresh copy.")
        records = np.frombuffer(b"".join(map(found.pop, names)), np.uint8).reshape(-1, size)
        labels = records[:, label_bytes - 1]
        if labels.max() >= len(classes):
            raise DataError(_DAMAGED)
        planes = records[:, label_bytes:].reshape(-1, 3, _SIDE, _SIDE)
        return np.ascontiguousarray(planes.transpose(0, 2, 3, 1)), np.array(classes)[labels]

    return split(train), split([test])


def read_images(path: Path) -> Arrays:
    """In the order of their names."""
    from PIL import Image

    found = {}
    for name, content in _files(path):
        if name.name.startswith(".") or name.suffix.lower() not in (".jpg", ".jpeg", ".png"):
            continue
        try:
            with Image.open(io.BytesIO(content), formats=["JPEG", "PNG"]) as image:
                if image.size != (_SIDE, _SIDE):
                    raise OSError
                found[str(name)] = np.asarray(image.convert("RGB"))
        except (OSError, Image.DecompressionBombError):
            raise DataError(f"{str(name)!r} is not a readable {_SIDE}×{_SIDE} image.") from None
    if not found:
        raise DataError("it holds no JPEG or PNG image.")
    names = sorted(found)
    labels = [PurePosixPath(name).parent.name for name in names]
    return np.stack([found[name] for name in names]), np.array(labels)
