"""Room that is kept beside a SQLite file, because even a deletion has to write its journal."""

import os
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from service._errors import StorageFullError

Value = TypeVar("Value")

_MAX_BYTES, _FIRST_BYTES, _BLOCK = 8 << 20, 256 << 10, 32 << 10


class DiskReserve:
    def __init__(self, database_file: Path) -> None:
        self._file = database_file.with_name(f"{database_file.name}.reserve")
        self._lock = threading.RLock()
        self._in_use = threading.local()

    @property
    def is_in_use(self) -> bool:
        """By this thread."""
        return getattr(self._in_use, "now", False)

    def fill(self) -> None:
        """Take as much as is missing, or as there is."""
        with self._lock, suppress(OSError):
            wanted = min(_MAX_BYTES, shutil.disk_usage(self._file.parent).total // 8)
            with self._file.open("ab", buffering=0) as file:
                while file.tell() < wanted:
                    # Zeros would take no room on a file system that compresses.
                    file.write(os.urandom(_BLOCK))

    def run(self, work: Callable[[], Value]) -> Value:
        """Give up room bit by bit, as another program may be taking all that comes free."""
        with suppress(StorageFullError):
            return work()
        with self._lock:
            self._in_use.now, step = True, _FIRST_BYTES
            try:
                while self._release(step):
                    with suppress(StorageFullError):
                        return work()
                    step *= 4
                return work()
            finally:
                self._in_use.now = False
                self.fill()

    def _release(self, size: int) -> bool:
        """Says whether any is left."""
        try:
            os.truncate(self._file, left := max(0, self._file.stat().st_size - size))
        except OSError:
            return False
        return bool(left)
