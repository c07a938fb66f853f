"""gzip, bzip2, xz and Zstandard, read as a stream."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bros_core._data.base import limits
from bros_core._data.files.source import Source

PIECE_BYTES = 2**20


def _zstandard(file: Any) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f": gzip.open,
    b"B": bz2.open,
    b"\xfd": lzma.open,
}


class _Metered(io.FileIO):
    """It hands out a little at a time, so that its position says how much has been unpacked."""

    most = 0

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(min(size, self.most) if size and size > 0 else self.most)


def decompressed(source: Source, path: Path) -> Iterator[bytes]:
    """Unpacking up to the limit would take a minute, so a file that heads past it is refused."""
    whole, size = path.stat().st_size, 0
    with _Metered(path) as file:
        file.most = max(64, whole // 256)
        decompressor = _DECOMPRESSORS.get(file.read(1), _zstandard)
        file.seek(0)
        with decompressor(file) as stream:
            while piece := stream.read(PIECE_BYTES):
                size += len(piece)
                if size > max(limits.TRIAL_BYTES, limits.SUSPECT_EXPANSION * file.tell()):
                    source.check_size(0, size * whole // file.tell())
                yield piece
