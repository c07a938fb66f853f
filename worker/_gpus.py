"""This machine's GPUs, each locked by one job at a time. Found without loading torch."""

import fcntl
import re
import subprocess
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import IO

from bros_core.internal import visible_gpus

_UUID = re.compile(r"UUID: ([\w/-]+)")


def find_gpus() -> list[str]:
    """Their names, as CUDA_VISIBLE_DEVICES takes them."""
    if (visible := visible_gpus()) is not None:
        return visible
    cards = re.findall(r"^GPU (\d+):(.*)((?:\n[ \t]+MIG .*)*)", _ask_driver("-L"), re.MULTILINE)
    if not any(slices for _, _, slices in cards):
        return [number for number, _, _ in cards]
    # A card that is cut into MIG slices cannot be used whole, and CUDA numbers the rest anew.
    return [name for _, own, slices in cards for name in _UUID.findall(slices or own)]


def gpu_sizes(names: list[str], given: int | None = None) -> dict[str, int]:
    """The bytes of each, or 0 if the driver does not say. `given` is the operator's figure."""
    if given or not names:
        return dict.fromkeys(names, given or 0)
    table = _ask_driver("--query-gpu=index,uuid,memory.total", "--format=csv,noheader,nounits")
    sizes = {}
    for number, uuid, mebibytes in re.findall(r"^(\d+), (\S+), (\d+)$", table, re.MULTILINE):
        sizes[number] = sizes[uuid] = int(mebibytes) * 2**20
    # A slice's size is only in its profile's name, which is rounded up.
    for gigabytes, uuid in re.findall(r"MIG \S*g\.(\d+)gb.*UUID: ([\w/-]+)", _ask_driver("-L")):
        sizes[uuid] = int(gigabytes) * 10**9

    def size_of(name: str) -> int:
        # CUDA also takes the start of a UUID.
        starting = (size for key, size in sizes.items() if "-" in name and key.startswith(name))
        return sizes.get(name) or next(starting, 0)

    return {name: size_of(name) for name in names}


def _ask_driver(*arguments: str) -> str:
    try:
        command = ["nvidia-smi", *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""


class GpuLocks:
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

    def keep(self, count: int, but: Collection[str] = ()) -> None:
        """Give the others back."""
        kept = [name for name in self.names if name not in but][:count]
        for name in set(self.names) - set(kept):
            self._locks.pop(name).close()
