"""Datasets and artifacts, in a folder that the server and every worker can reach."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from service._errors import UnavailableError


class Storage:
    """Folders that appear whole or not at all, and never change afterwards.

    A folder is published before the database row that refers to it, so a crash can leave
    an unused folder but never a row without its files.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._staging = root / "staging"

    def dataset(self, dataset_id: str) -> Path:
        return self._root / "datasets" / dataset_id

    def artifacts(self, job_id: str, attempt: int) -> Path:
        """Each attempt has its own folder, so a superseded worker cannot touch the winner's."""
        return self._root / "artifacts" / job_id / str(attempt)

    def check(self) -> None:
        """Raise `UnavailableError` unless the storage can be written."""
        with self.stage():
            pass

    @contextmanager
    def stage(self, name: str | None = None) -> Iterator[Path]:
        """A new folder on the storage's file system, removed on exit unless it was published."""
        folder = self._staging / (name or uuid.uuid4().hex)
        try:
            folder.mkdir(parents=True)
            yield folder
        except OSError as error:
            raise UnavailableError(f"The storage cannot be written: {error}") from error
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def publish(self, staged: Path, destination: Path) -> None:
        """Move a folder into place. Call it inside the `stage` block that holds the folder."""
        for path in [*staged.rglob("*"), staged]:
            _flush(path)
        destination.parent.mkdir(parents=True, exist_ok=True)
        staged.rename(destination)
        for parent in destination.relative_to(self._root).parents:
            _flush(self._root / parent)

    def discard_attempt(self, job_id: str, attempt: int) -> None:
        """Remove what an attempt that did not succeed has left, published or not."""
        shutil.rmtree(self._staging / staging_name(job_id, attempt), ignore_errors=True)
        shutil.rmtree(self.artifacts(job_id, attempt), ignore_errors=True)


def staging_name(job_id: str, attempt: int) -> str:
    return f"{job_id}-{attempt}"


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
