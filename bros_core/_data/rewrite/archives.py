"""Copying a zip or a tar with some members changed. The readers have checked it by then."""

import copy
import struct
import tarfile
import time
import zipfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from bros_core._data.base.checks import UNSTORABLE
from bros_core._data.files.archives import Member
from bros_core._data.rewrite.packing import Repacking

_UTF8 = 0x800
_ZIP64, _UNICODE_PATH = 0x0001, 0x7075
_KEPT = ("compress_type", "comment", "create_system", "internal_attr", "external_attr")


class _Entry(zipfile.ZipInfo):
    """zipfile would write every name as UTF-8, which garbles those in a code page."""

    stored: tuple[bytes, int]

    def _encodeFilenameFlags(self) -> tuple[bytes, int]:
        return self.stored[0], self.flag_bits | self.stored[1]


def zip_pieces(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Iterable[bytes]:
    return Member((), info.file_size, partial(archive.open, info)).pieces()


def copy_zip(source: Path, target: Path, plan: Repacking) -> None:
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        new.comment = old.comment
        for entry, info in enumerate(old.infolist()):
            if entry in plan.removed:
                continue
            own = _zip_entry(info, plan.names.get(entry))
            path = plan.contents.get(entry)
            own.file_size = path.stat().st_size if path else info.file_size
            pieces = Member((), 0, partial(path.open, "rb")).pieces() if path else None
            with new.open(own, "w") as file:
                file.writelines(pieces or zip_pieces(old, info))
            # Opening gives permissions to a member that had none.
            own.external_attr = info.external_attr
        for name, path in plan.added.items():
            new.write(path, name, zipfile.ZIP_DEFLATED)


def _zip_entry(info: zipfile.ZipInfo, new_name: str | None) -> _Entry:
    is_utf8 = bool(info.flag_bits & _UTF8)
    name = info.orig_filename.encode("utf-8" if is_utf8 else "cp437")
    if new_name:
        is_utf8 = not new_name.isascii() and not UNSTORABLE.search(new_name)
        name = new_name.encode(errors="surrogateescape")
    own = _Entry(name.decode("latin-1"), info.date_time)
    own.stored = name, _UTF8 * is_utf8
    for field in _KEPT:
        setattr(own, field, getattr(info, field))
    extra, stale = info.extra, (_ZIP64, _UNICODE_PATH) if new_name else (_ZIP64,)
    while len(extra) >= 4:
        kind, size = struct.unpack_from("<HH", extra)
        own.extra += extra[: 4 + size] * (kind not in stale)
        extra = extra[4 + size :]
    return own


def copy_tar(source: Path, target: Path, plan: Repacking) -> None:
    with source.open("rb") as file:
        form = tarfile.GNU_FORMAT if file.read(263).endswith(b"ustar ") else tarfile.PAX_FORMAT
    with (
        tarfile.TarFile(source, encoding="utf-8") as old,
        tarfile.TarFile(target, "w", format=form, encoding="utf-8") as new,
    ):
        sizes, touched = dict[str, int](), set[str]()
        for entry, info in enumerate(old):
            sizes[info.name] = sizes[info.linkname] if info.islnk() else info.size
            if plan.touches(entry):
                touched.add(info.name)
            if entry in plan.removed:
                continue
            # A hard link stays one only while both names have the same file.
            if info.isdir() or (info.islnk() and touched.isdisjoint((info.name, info.linkname))):
                new.addfile(info)
                continue
            own, path = copy.copy(info), plan.contents.get(entry)
            own.name, own.type, own.linkname = plan.names.get(entry, info.name), tarfile.REGTYPE, ""
            own.size = path.stat().st_size if path else sizes[info.name]
            stale = ("path", "linkpath", "size", "GNU.sparse")
            own.pax_headers = {k: v for k, v in info.pax_headers.items() if not k.startswith(stale)}
            content = path.open("rb") if path else old.extractfile(info)
            assert content is not None
            with content:
                new.addfile(own, content)
        for name, path in plan.added.items():
            own = tarfile.TarInfo(name)
            own.size, own.mtime = path.stat().st_size, int(time.time())
            with path.open("rb") as content:
                new.addfile(own, content)
