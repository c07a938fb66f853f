"""Packing changed files as the user's were packed: compressed, in an archive or in a folder."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bros_core._data.files.archives import Member


@dataclass
class Repacking:
    """What becomes of the members of an archive or a folder, by their `entry`."""

    contents: dict[int, Path] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    removed: set[int] = field(default_factory=set)
    added: dict[str, Path] = field(default_factory=dict)

    def touches(self, entry: int) -> bool:
        return entry in self.contents or entry in self.names or entry in self.removed


class Scratch:
    """Gives paths for files that last until `stack` closes."""

    def __init__(self, stack: ExitStack) -> None:
        self._folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="bros-"))
        self._count = 0

    def __call__(self) -> Path:
        self._count += 1
        return Path(self._folder, str(self._count))


def compressed_like(original: Member | Path, plain: Path, scratch: Scratch) -> Path:
    with original.open("rb") if isinstance(original, Path) else original.open() as file:
        head = file.read(8)
    path = scratch()
    with ExitStack() as stack:
        raw = stack.enter_context(path.open("wb"))
        packer: Any
        if head.startswith(b"\x1f\x8b"):
            packer = gzip.GzipFile("", "wb", 6, raw, mtime=int.from_bytes(head[4:], "little"))
        elif head.startswith(b"BZh") and head[4:7] == b"1AY":
            packer = bz2.BZ2File(raw, "wb", compresslevel=int(head[3:4]))
        elif head.startswith(b"\xfd7zXZ"):
            packer = lzma.LZMAFile(raw, "wb")  # noqa: SIM115
        elif re.match(rb"\x28\xb5\x2f\xfd|[P-_]\x2aM\x18", head):
            import pyarrow

            packer = pyarrow.CompressedOutputStream(raw, "zstd")
        else:
            return plain
        with packer, plain.open("rb") as content:
            shutil.copyfileobj(content, packer)
    return path
