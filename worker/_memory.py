"""How much main memory this worker's jobs may take, and with whom they share it."""

import hashlib
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from service.internal.backend import Memory


def find_memory(worker_id: str, given: int | None, root: Path = Path("/")) -> Memory:
    """`given` is the operator's figure, which stands even if it is more than there is."""
    machine, total = _machine(root), int(psutil.virtual_memory().total)
    if given:
        return Memory(given, worker_id, max(given, total), machine)
    limit, group = min([(total, ""), *_cgroup_limits(root)])
    return Memory(limit, group, total, machine)


def _machine(root: Path) -> str:
    """The containers of one machine have their own host names, but its kernel."""
    try:
        name = (root / "proc/sys/kernel/random/boot_id").read_bytes()
    except OSError:
        name = socket.gethostname().encode()
    return hashlib.sha256(name).hexdigest()[:32]


def _cgroup_limits(root: Path) -> Iterator[tuple[int, str]]:
    """Of this process's group and those above it, each with a name that all containers agree on."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(path.lstrip("/"))
        # A container may have its own group mounted as the top one.
        for each in (own, *own.parents):
            group = root / "sys/fs/cgroup" / folder / each
            # With no limit, version 2 says "max".
            with suppress(OSError, ValueError):
                yield int((group / name).read_text()), f"cgroup {group.stat().st_ino}"
