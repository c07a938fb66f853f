"""Datasets, checkpoints and artifacts, where the server and every worker can reach them."""

import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import fsspec

from bros_core.internal import is_disk_full
from service._errors import ConfigurationError, StorageFullError, UnavailableError

PIECE_BYTES = 1 << 20
# No request takes this long. An attempt may, but its folder has a name of its own.
_ABANDONED_SECONDS = 86_400
_UNNAMED = re.compile("[0-9a-f]{32}")


class Space(NamedTuple):
    free_bytes: int
    size_bytes: int


class Storage:
    """An fsspec file system, and a local folder to work in. What is published never changes.

    Files are published before the database row that names them, so a crash can leave an unused
    file but never a row without its files. Every fault is an `UnavailableError`.
    """

    def __init__(self, url: str, staging: Path, **options: Any) -> None:
        self._files, root = fsspec.core.url_to_fs(url, **options)
        self._root, self._staging = root.rstrip("/"), staging

    def check(self) -> None:
        """Raise unless the storage can be written."""
        with self.stage() as staged:
            (staged / "probe").write_bytes(b"?")
            self.publish(staged / "probe", path := f"staging/{staged.name}.probe")
            self.remove(path)

    def space(self) -> Space | None:
        """None for a bucket, which has no size."""
        return None

    @contextmanager
    def stage(self, name: str | None = None) -> Iterator[Path]:
        """A new local folder, which is removed on exit."""
        folder = self._staging / (name or uuid.uuid4().hex)
        try:
            with _failing("written", OSError):
                folder.mkdir(parents=True)
                yield folder
        finally:
            self.unstage(folder.name)

    def unstage(self, name: str) -> None:
        shutil.rmtree(self._staging / name, ignore_errors=True)

    def unstage_abandoned(self) -> None:
        """Remove the unnamed folders of killed processes, which may hold a user's upload."""
        for folder in self._staging.glob("*"):
            with suppress(FileNotFoundError):
                age = time.time() - folder.stat().st_mtime
                if age > _ABANDONED_SECONDS and _UNNAMED.fullmatch(folder.name):
                    self.unstage(folder.name)

    def publish(self, staged: Path, path: str) -> None:
        """Move a staged file, or a folder of files, into the storage."""
        with _failing("written"):
            for file in sorted(staged.rglob("*")) if staged.is_dir() else [staged]:
                if file.is_file():
                    self._files.put_file(str(file), str(self._at(path) / file.relative_to(staged)))
                    file.unlink()

    def fetch(self, path: str, local: Path) -> bool:
        """Make a file, or a folder of files, readable at `local`. Say whether it exists."""
        with _failing("read"):
            names = self._files.find(str(self._at(path)))
            for name in names:
                target = local / Path(name).relative_to(self._at(path))
                target.parent.mkdir(parents=True, exist_ok=True)
                self._files.get_file(name, str(target))
        return bool(names)

    def download(self, path: str) -> Path | Iterator[bytes]:
        """A file's content, or its place if it is on this machine."""
        with _failing("read"):
            self._require(path)
        return self._pieces(path)

    @contextmanager
    def open(self, folder: str, name: str) -> Iterator[IO[bytes]]:
        """For reading small parts of a file."""
        with (
            _failing("read"),
            self._files.open(str(self._at(folder) / name), block_size=2**16) as f,
        ):
            yield f

    def names(self, folder: str) -> list[str]:
        with _failing("read"):
            return [Path(name).name for name in self._files.find(str(self._at(folder)))]

    def remove(self, path: str) -> None:
        with _failing(f"cleared of {path}"), suppress(FileNotFoundError):
            # One at a time: S3 answers a bulk delete with 200 and a list of the keys that it
            # kept, which s3fs does not read.
            for name in self._files.find(str(self._at(path))):
                self._files.rm_file(name)

    def _require(self, path: str) -> None:
        if not self._files.isfile(str(self._at(path))):
            raise UnavailableError(not_stored(repr(Path(path).name)))

    def _pieces(self, path: str) -> Iterator[bytes]:
        with _failing("read"), self._files.open(str(self._at(path)), block_size=8 << 20) as file:
            while piece := file.read(PIECE_BYTES):
                yield piece

    def _at(self, path: str) -> Path:
        return Path(self._root, path)


class FolderStorage(Storage):
    """Stages on its own file system, so publishing is a rename and fetching is a link."""

    def __init__(self, root: Path) -> None:
        super().__init__(f"file://{root}", root / "staging")
        self._root = str(root)

    def space(self) -> Space | None:
        with suppress(OSError):
            usage = shutil.disk_usage(self._root)
            return Space(usage.free, usage.total)
        return None

    def publish(self, staged: Path, path: str) -> None:
        with _failing("written"):
            for each in [*staged.rglob("*"), staged]:
                _flush(each)
            self._at(path).parent.mkdir(parents=True, exist_ok=True)
            if staged.is_dir():
                # A backup's files are newer than its rows, so a restored job can find its
                # attempt's folder already there, and a rename does not replace a folder.
                self.remove(path)
            staged.rename(self._at(path))
            for parent in Path(path).parents:
                _flush(self._at(str(parent)))

    def fetch(self, path: str, local: Path) -> bool:
        with _failing("read"):
            if exists := self._at(path).exists():
                local.symlink_to(self._at(path))
        return exists

    def download(self, path: str) -> Path:
        self._require(path)
        return self._at(path)

    def remove(self, path: str) -> None:
        # fsspec would read a bracket in the folder's name as a pattern.
        with _failing(f"cleared of {path}"), suppress(FileNotFoundError):
            (shutil.rmtree if self._at(path).is_dir() else os.unlink)(self._at(path))


def not_stored(what: str) -> str:
    return (
        f"{what} is not in the storage. The server and its workers need the same BROS_STORAGE_URL."
    )


def open_storage(location: Path | str, home: Path) -> Storage:
    if isinstance(location, Path):
        return FolderStorage(location)
    try:
        # Other processes write too, so no listing stays true.
        return Storage(location, home / "staging", use_listings_cache=False)
    except ImportError as error:
        raise ConfigurationError("S3 storage needs the s3 extra: pip install '.[s3]'") from error


@contextmanager
def _failing(action: str, kind: type[Exception] = Exception) -> Iterator[None]:
    # S3's client has exceptions of its own, and is not always installed.
    try:
        yield
    except UnavailableError:
        raise
    except kind as error:
        cause = getattr(error, "strerror", None) or error
        failure = StorageFullError if is_disk_full(error) else UnavailableError
        raise failure(f"The storage cannot be {action}: {cause}") from error


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
