"""The files of a zip, a tar or a folder. No member's name ever becomes a path on disk."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, composed, quoted
from bros_core._data.files.code_pages import guess_code_page
from bros_core._data.files.formats import Format, detect_format
from bros_core._data.files.source import Source
from bros_core._errors import DataError, is_disk_full

_PIECE_BYTES = 2**20
_JUNK = {"__macosx", "thumbs.db", "desktop.ini", "icon\r", "$recycle.bin", "@eadir", "__pycache__"}
_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f": gzip.open,
    b"B": bz2.open,
    b"\xfd": lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError)


@dataclass(frozen=True, slots=True)
class Member:
    parts: tuple[str, ...]
    size: int
    open: Callable[[], Any]
    entry: int = -1
    """Its place in the archive, counting junk and folders."""
    stored_name: str = ""

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.parts[-1]).suffix.lower()

    def pieces(self) -> Iterator[bytes]:
        return _pieces(self.open)

    def read(self) -> bytes:
        if self.size > limits.MAX_MEMBER_BYTES:
            raise DataError(f"it is larger than {limits.MAX_MEMBER_BYTES >> 20} MiB. Divide it.")
        return b"".join(self.pieces())


def is_junk(name: str) -> bool:
    """What systems and editors leave in folders."""
    return name.startswith((".", "~$")) or name.lower() in _JUNK


def plain_file(
    source: Source, given: Path | Iterable[bytes], stack: ExitStack
) -> tuple[Path, Format]:
    """The content as a folder or an uncompressed file that lasts until `stack` closes."""
    if isinstance(given, Path) and not given.is_file() and not given.is_dir():
        # A pipe can be read only once.
        given = iter(partial(stack.enter_context(given.open("rb")).read, _PIECE_BYTES), b"")
    path = given if isinstance(given, Path) else _copy(source, given, stack)
    if (kind := detect_format(path)) == "compressed":
        with path.open("rb") as file:
            path = _copy(source, _pieces(partial(_DECOMPRESSORS[file.read(1)], path)), stack)
        if (kind := detect_format(path)) == "compressed":
            raise DataError("this is an archive within an archive. Give the inner one.")
    return path, kind


def _copy(source: Source, pieces: Iterable[bytes], stack: ExitStack) -> Path:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bros-")), "unpacked")
    with path.open("wb") as file:
        for piece in pieces:
            source.check_size(0, file.tell() + len(piece))
            file.write(piece)
    return path


def list_members(source: Source, kind: Format, stack: ExitStack) -> list[Member]:
    """In the order of their names, without junk. They can be read until `stack` closes."""
    entries, size = [], 0
    with undamaged_archive():
        for count, (name, length, opener) in enumerate(_LISTERS[kind](source.path, stack), 1):
            if count > limits.MAX_FILES:
                raise DataError(f"there are more than {limits.MAX_FILES:,} files. Use a sample.")
            size += length
            if kind == "folder":
                source.given_bytes = size
            source.check_size(0, size)
            entries.append((name, length, opener))
    members = []
    names = _decoded([name for name, _, _ in entries], source, kind)
    for entry, (name, (stored, length, opener)) in enumerate(zip(names, entries, strict=True)):
        # Windows PowerShell writes backslashes.
        path = name.replace("\\", "/") if kind == "zip" else name
        parts = tuple(composed(part) for part in path.split("/") if part not in ("", "."))
        if ".." in parts or path.startswith("/"):
            raise DataError(f"{quoted(name)} points outside the archive. Pack it again.")
        if opener and parts and not path.endswith("/") and not any(map(is_junk, parts)):
            members.append(Member(parts, length, opener, entry, stored))
    if not members:
        raise DataError("it holds no files.")
    return sorted(members, key=lambda member: member.parts)


def _decoded(names: list[str], source: Source, kind: Format) -> list[str]:
    """Bytes that are not UTF-8 come as surrogates. Windows names a zip's files in a DOS page."""
    raw = {name: name.encode(errors="surrogateescape") for name in filter(UNSTORABLE.search, names)}
    if not raw:
        return names
    if not (page := source.options.encoding):
        words = dict.fromkeys(part for name in raw.values() for part in name.split(b"/"))
        sample = b" ".join([word for word in words if not word.isascii()][:500])
        western = "cp850" if kind == "zip" else "cp1252"
        page = guess_code_page(sample, western) or western
        example = quoted(min(raw.values()).decode(page, "replace"))
        source.note(f"its names were read as {page}. If {example} is wrong, set encoding.")
    return [raw[name].decode(page, "replace") if name in raw else name for name in names]


_Entries = Iterator[tuple[str, int, Callable[[], Any] | None]]


def check_zip_member(info: zipfile.ZipInfo) -> None:
    if info.flag_bits & 1:
        raise DataError("the archive has a password. Pack it again without one.")
    # zipfile expands a block of bzip2 or LZMA whole, however little is asked of it.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError(f"{quoted(info.filename)} is not compressed with Deflate. Pack it again.")


def _zip_entries(path: Path, stack: ExitStack) -> _Entries:
    archive = stack.enter_context(zipfile.ZipFile(path))
    for info in archive.infolist():
        check_zip_member(info)
        name = info.filename
        # macOS writes UTF-8 without saying so, and zipfile then reads it as cp437.
        if not info.flag_bits & 0x800:
            with suppress(UnicodeError):
                name = name.encode("cp437").decode(errors="surrogateescape")
        if (info.external_attr >> 28) == 0o12:
            raise _link(name)
        yield name, info.file_size, partial(archive.open, info)


class _Bounded(io.FileIO):
    """tarfile reads a long name or an extended header whole, at whatever size it declares."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= 4 * _PIECE_BYTES:
            raise tarfile.ReadError("oversized header")
        return super().read(size)


def _tar_entries(path: Path, stack: ExitStack) -> _Entries:
    file = stack.enter_context(_Bounded(path))
    archive = stack.enter_context(tarfile.TarFile(fileobj=file, encoding="utf-8"))
    sizes: dict[str, int] = {}
    for info in archive:
        # tar stores a file that has two names once, and the second name as a hard link.
        if info.islnk() and info.linkname in sizes:
            yield info.name, sizes[info.linkname], partial(archive.extractfile, info)
        elif info.isfile():
            sizes[info.name] = info.size
            yield info.name, info.size, partial(archive.extractfile, info)
        elif info.isdir():
            yield info.name, 0, None
        else:
            raise _link(info.name)
    # tarfile takes a file that is cut short between two members for a whole one.
    file.seek(archive.offset)
    if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError


def folder_files(root: Path) -> Iterator[Path]:
    """A user's own folder, whose links are followed."""

    def refuse(error: OSError) -> None:
        raise DataError(f"{quoted(error.filename)} cannot be read ({error.strerror}).")

    for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
        real, above = Path(folder).resolve(), Path(folder).parents
        if Path(folder).is_symlink() and any(real == parent.resolve() for parent in above):
            raise DataError(f"{quoted(folder)} links to a folder that holds it. Remove the link.")
        folders[:] = sorted(name for name in folders if not is_junk(name))
        paths = (Path(folder, name) for name in sorted(names) if not is_junk(name))
        yield from filter(Path.is_file, paths)


def _folder_entries(root: Path, _: ExitStack) -> _Entries:
    for path in folder_files(root):
        yield path.relative_to(root).as_posix(), path.stat().st_size, partial(path.open, "rb")


_LISTERS = {"zip": _zip_entries, "tar": _tar_entries, "folder": _folder_entries}


def _link(name: str) -> DataError:
    return DataError(f"{quoted(name)} is a link or a device. Pack the file itself instead.")


def _pieces(opener: Callable[[], Any]) -> Iterator[bytes]:
    with undamaged_archive(), opener() as file:
        while piece := file.read(_PIECE_BYTES):
            yield piece


@contextmanager
def undamaged_archive() -> Iterator[None]:
    try:
        yield
    except (DataError, PermissionError):
        raise
    except (*_DAMAGE, RuntimeError, ValueError, KeyError, OverflowError) as error:
        if is_disk_full(error):
            raise
        raise DataError("the archive is damaged or cut short. Pack it again.") from error
