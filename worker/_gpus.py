"""This machine's GPUs, each lent to one job at a time. Found without loading torch."""

import fcntl
import os
import re
import subprocess
import tempfile
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import IO

_UUID = re.compile(r"UUID: ([\w/-]+)")


def find_gpus() -> list[str]:
    """Their names, as CUDA_VISIBLE_DEVICES takes them."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        names = (name.strip() for name in visible.split(","))
        # CUDA too ignores all that follows a name it does not know.
        return list(takewhile(re.compile(r"\d+|(GPU|MIG)-[\w/-]+").fullmatch, names))
    try:
        listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return []
    cards = re.findall(r"^GPU (\d+):(.*)((?:\n[ \t]+MIG .*)*)", listing.stdout, re.MULTILINE)
    if not any(slices for _, _, slices in cards):
        return [number for number, _, _ in cards]
    # A card that is cut into MIG slices cannot be used whole, and CUDA numbers the rest anew.
    return [name for _, own, slices in cards for name in _UUID.findall(slices or own)]


class GpuLoan:
    """File locks, so that workers of one machine agree, and a dead one holds nothing."""

    def __init__(self, names: list[str]) -> None:
        self._locks: dict[str, IO[bytes]] = {}
        for name in names:
            path = Path(tempfile.gettempdir(), f"bros-gpu-{name.replace('/', '-')}.lock")
            with suppress(FileExistsError):
                path.touch(exist_ok=False)
            file = path.open("rb")
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._locks[name] = file
            except BlockingIOError:
                file.close()

    @property
    def names(self) -> list[str]:
        return list(self._locks)

    def keep(self, count: int) -> None:
        """Give the others back."""
        for name in self.names[count:]:
            self._locks.pop(name).close()
