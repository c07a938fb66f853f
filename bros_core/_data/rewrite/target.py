"""Where a corrected file may go, and putting it there whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bros_core._data.base.checks import quoted
from bros_core._data.files.archives import is_junk
from bros_core._errors import DataError, is_disk_full


def check_target(source: Path, target: Path) -> None:
    """Raises `DataError` if the corrected form of `source` may not be written to `target`."""
    name, real = quoted(str(target)), _real(target)
    if not source.is_file() and not source.is_dir():
        raise DataError(f"{quoted(str(source))} is no file or folder that can be read again.")
    # Not by name alone: a hard link, a mount or another letter case gives a file a second one.
    above = {_identity(path) for path in (real, *real.parents)} - {None}
    if any(_real(path) == real or _identity(path) in above for path in _reached(source)):
        raise DataError(f"{name} is the input or lies inside it. Choose another place.")
    with _writing(target):
        if not real.exists():
            return
        if source.is_file() and not real.is_file():
            raise DataError(f"{name} exists and is not a file. Choose another name.")
        if source.is_dir() and (not real.is_dir() or any(real.iterdir())):
            raise DataError(f"{name} exists and is not an empty folder. Choose another name.")


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _reached(source: Path) -> Iterator[Path]:
    """The source, and the links through which it has files elsewhere."""
    yield source
    seen = {_identity(source)}
    for folder, folders, names in os.walk(source, followlinks=True):
        yield from filter(Path.is_symlink, (Path(folder, name) for name in [*folders, *names]))
        inner = {_identity(Path(folder, name)): name for name in folders if not is_junk(name)}
        folders[:] = [name for identity, name in inner.items() if identity not in seen]
        seen.update(inner)


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A free path on the target's disk. What is written there becomes the target at the end."""
    real = _real(target)
    with _writing(target):
        near = next(filter(Path.exists, real.parents))
        with tempfile.TemporaryDirectory(prefix=".bros-", dir=near) as folder:
            yield (path := Path(folder, "corrected"))
            if real.is_file():
                path.chmod(real.stat().st_mode)
            real.parent.mkdir(parents=True, exist_ok=True)
            path.replace(real)


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if is_disk_full(error):
            raise
        reason = error.strerror or error
        raise DataError(f"{quoted(str(target))} cannot be written ({reason}).") from error
