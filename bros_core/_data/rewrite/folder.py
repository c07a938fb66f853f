"""Copying a folder with some files changed."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from bros_core._data.base.checks import quoted
from bros_core._data.files.archives import Member, is_junk
from bros_core._data.rewrite.packing import Repacking
from bros_core._errors import DataError, is_disk_full


def copy_folder(source: Path, target: Path, plan: Repacking, members: Sequence[Member]) -> None:
    entries = {member.stored_name: member.entry for member in members}
    # Hadoop refuses a file whose checksum is out of date.
    changed = (Path(name) for name, entry in entries.items() if plan.touches(entry))
    stale = {path.with_name(f".{path.name}.crc") for path in changed}
    target.mkdir()
    for name, is_read in _walk(source, Path()):
        old, new, entry = source / name, target / name, entries.get(name.as_posix(), -1)
        if name in stale or entry in plan.removed:
            continue
        if old.is_symlink() and not (is_read and old.exists()):
            new.symlink_to(old.readlink())
        elif old.is_dir():
            new.mkdir(exist_ok=True)
        elif entry in plan.contents:
            _copy(plan.contents[entry], new)
            shutil.copymode(old, new)
        elif old.is_file():
            _copy(old, new := target / plan.names.get(entry, name))
            shutil.copymode(old, new)
            os.utime(new, ns=(old.stat().st_atime_ns, old.stat().st_mtime_ns))
    for added, path in plan.added.items():
        _copy(path, target / added)


def _walk(root: Path, folder: Path, is_read: bool = True) -> Iterator[tuple[Path, bool]]:
    """Links are followed where the readers follow them, which is not among hidden files."""
    for path in sorted((root / folder).iterdir()):
        name, own = folder / path.name, is_read and not is_junk(path.name)
        yield name, own
        if path.is_dir() and (own or not path.is_symlink()):
            yield from _walk(root, name, own)


def _copy(old: Path, new: Path) -> None:
    new.parent.mkdir(parents=True, exist_ok=True)
    try:
        with old.open("rb") as content, new.open("xb") as file:
            shutil.copyfileobj(content, file)
    except OSError as error:
        if is_disk_full(error):
            raise
        raise DataError(f"{quoted(old.name)} cannot be copied ({error.strerror}).") from error
