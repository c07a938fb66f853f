"""The files of a zip, a tar or a folder. No member's name ever becomes a path on disk."""

import io
import lzma
import os
import re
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
from bros_core._data.files.compression import PIECE_BYTES, decompressed
from bros_core._data.files.formats import Format, detect_format, is_compressed
from bros_core._data.files.source import Source
from bros_core._errors import DataError, is_disk_full

_JUNK = {"__macosx", "thumbs.db", "desktop.ini", "icon\r", "$recycle.bin", "@eadir", "__pycache__"}
_SYSTEMS_OWN = re.compile(r"(?i)\.(_.*|.*\.crc|ds_store|git\w*|cache|ipynb_checkpoints|~lock.*)")
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError)


@dataclass(frozen=True, slots=True)
class Member:
    parts: tuple[str, ...]
    size: int
    open: Callable[[], Any]
    entry: int = -1
    """Its place in the archive, counting junk and folders."""
    stored_name: str = ""
    path: Path | None = None
    """If it is a folder's."""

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


def _is_hidden(name: str) -> bool:
    """Junk that may be the user's own."""
    return name.startswith(".") and not _SYSTEMS_OWN.fullmatch(name)


def plain_file(
    source: Source, given: Path | Iterable[bytes], stack: ExitStack
) -> tuple[Path, Format]:
    """The content as a folder or an uncompressed file that lasts until `stack` closes."""
    if isinstance(given, Path) and not given.is_file() and not given.is_dir():
        # A pipe can be read only once.
        given = iter(partial(stack.enter_context(given.open("rb")).read, PIECE_BYTES), b"")
    path = given if isinstance(given, Path) else copied(source, given, stack)
    path = path if path.is_dir() else unpacked(source, path, stack)
    if (kind := detect_format(path)) == "compressed":
        raise DataError("this is an archive within an archive. Give the inner one.")
    return path, kind


def unpacked(source: Source, path: Path, stack: ExitStack) -> Path:
    """The file itself, unless it is compressed."""
    with path.open("rb") as file:
        if not is_compressed(file.read(16)):
            return path
    with undamaged_archive():
        return copied(source, decompressed(source, path), stack)


def copied(source: Source, pieces: Iterable[bytes], stack: ExitStack) -> Path:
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
    members, hidden, folders = [], dict[str, None](), dict[tuple[str, ...], None]()
    names = _decoded([name for name, _, _ in entries], source, kind)
    for entry, (name, (stored, length, opener)) in enumerate(zip(names, entries, strict=True)):
        # Windows PowerShell writes backslashes.
        path = name.replace("\\", "/") if kind == "zip" else name
        parts = tuple(composed(part) for part in path.split("/") if part not in ("", "."))
        if ".." in parts or path.startswith("/"):
            raise DataError(f"{quoted(name)} points outside the archive. Pack it again.")
        if junk := next((end for end, part in enumerate(parts, 1) if is_junk(part)), 0):
            hidden |= {"/".join(parts[:junk]): None} if _is_hidden(parts[junk - 1]) else {}
        elif opener and parts and not path.endswith("/"):
            own = source.path / stored if kind == "folder" else None
            members.append(Member(parts, length, opener, entry, stored, own))
        elif parts:
            folders[parts] = None
    filled = {own[:end] for own in {m.parts[:-1] for m in members} for end in range(len(own) + 1)}
    source.hidden = list(hidden)
    source.empty_folders = ["/".join(parts) for parts in folders if parts not in filled]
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
        if size is None or not 0 <= size <= 4 * PIECE_BYTES:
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


def folder_files(root: Path) -> Iterator[tuple[Path, bool]]:
    """A user's own folder, whose links are followed. Says of each whether it is to be read.

    Those that are not are hidden, or are empty folders or broken links.
    """

    def refuse(error: OSError) -> None:
        raise DataError(f"{quoted(error.filename)} cannot be read ({error.strerror}).")

    for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
        real, above = Path(folder).resolve(), Path(folder).parents
        if Path(folder).is_symlink() and any(real == parent.resolve() for parent in above):
            raise DataError(f"{quoted(folder)} links to a folder that holds it. Remove the link.")
        hidden = sorted(filter(_is_hidden, folders + names))
        folders[:] = sorted(name for name in folders if not is_junk(name))
        paths = [Path(folder, name) for name in sorted(names) if not is_junk(name)]
        yield from ((path, path.is_file()) for path in paths)
        yield from ((Path(folder, name), False) for name in hidden)
        if not (folders or paths) and Path(folder) != root:
            yield Path(folder), False


def _folder_entries(root: Path, _: ExitStack) -> _Entries:
    for path, is_read in folder_files(root):
        name = path.relative_to(root).as_posix()
        yield (name, path.stat().st_size, partial(path.open, "rb")) if is_read else (name, 0, None)


_LISTERS = {"zip": _zip_entries, "tar": _tar_entries, "folder": _folder_entries}


def _link(name: str) -> DataError:
    return DataError(f"{quoted(name)} is a link or a device. Pack the file itself instead.")


def _pieces(opener: Callable[[], Any]) -> Iterator[bytes]:
    with undamaged_archive(), opener() as file:
        while piece := file.read(PIECE_BYTES):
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
