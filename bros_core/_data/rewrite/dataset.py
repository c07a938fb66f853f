"""Reading a training split as the job did, changing it, and packing it was packed."""

import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from bros_core._data.base.checks import listed, located
from bros_core._data.files.archives import Member, list_members, plain_file
from bros_core._data.files.formats import IMAGE_SUFFIXES
from bros_core._data.files.source import ReadOptions, Source
from bros_core._data.rewrite import images
from bros_core._data.rewrite.archives import copy_tar, copy_zip
from bros_core._data.rewrite.edits import Changes, Edit, Warn, checked_changes
from bros_core._data.rewrite.folder import copy_folder
from bros_core._data.rewrite.found import Found, find_rows, train_source
from bros_core._data.rewrite.npz import write_npz
from bros_core._data.rewrite.packing import Repacking, Scratch, compressed_like
from bros_core._data.rewrite.rereading import check_reading
from bros_core._data.rewrite.tables import write_table
from bros_core._data.unpack import only_file

_DERIVED = re.compile(r"(?i)_(common_)?metadata|dataset_infos?\.json|cache-\w+\.arrow")
_ABOUT = re.compile("(?i)readme|licen[cs]e")


def correct(
    source: Path, target: Path, edits: Sequence[Edit], options: ReadOptions, warn: Warn
) -> None:
    with ExitStack() as stack:
        given, scratch = train_source(source, options), Scratch(stack)
        with located("train"):
            given.path, kind = plain_file(given, source, stack)
            members = list_members(given, kind, stack) if kind in ("zip", "tar", "folder") else []
            found = find_rows(replace(given), stack) if edits else None
            changes = checked_changes(edits, found.labels, found.positions) if found else {}
        if not found or not changes:
            if kind == "folder":
                copy_folder(source, target, Repacking(), members)
            else:
                shutil.copyfile(source, target)
            return
        if not members:
            written = _files(found, changes, scratch, warn)[""]
            assert written
            shutil.move(compressed_like(source, written, scratch), target)
        elif kind == "folder":
            copy_folder(
                source, target, _plan(given, members, found, changes, scratch, warn), members
            )
        else:
            plan = _plan(given, members, found, changes, scratch, warn)
            (copy_zip if kind == "zip" else copy_tar)(given.path, written := scratch(), plan)
            shutil.move(compressed_like(source, written, scratch), target)
    check_reading(target, options, found, changes, warn)


def _files(
    found: Found, changes: Changes, scratch: Scratch, warn: Warn
) -> Mapping[str, Path | None]:
    if found.table:
        return write_table(found.table, changes, scratch, warn)
    return {"": write_npz(found.part.source, found.labels, changes, scratch, warn)}


def _plan(
    given: Source,
    members: list[Member],
    found: Found,
    changes: Changes,
    scratch: Scratch,
    warn: Warn,
) -> Repacking:
    source, kind, files = found.part
    if kind == "images" and not found.table:
        if files[0].listed:
            return images.relist(source, files, changes, scratch, warn)
        others = [m for m in members if m.suffix not in IMAGE_SUFFIXES]
        _warn_stale([m for m in others if not _ABOUT.match(m.parts[-1])], warn)
        return images.move(files, members, changes, warn)
    _warn_stale([member for member in members if _DERIVED.fullmatch(member.parts[-1])], warn)
    plan, named = Repacking(), {"/".join(member.parts): member for member in members}
    for name, path in _files(found, changes, scratch, warn).items():
        member = named.get(name) if name else only_file(given, members)
        if member and path:
            plan.contents[member.entry] = compressed_like(member, path, scratch)
        elif member:
            plan.removed.add(member.entry)
        elif path:
            plan.added[name] = compressed_like(named[source.shards[0].name], path, scratch)
    return plan


def _warn_stale(members: list[Member], warn: Warn) -> None:
    if names := ["/".join(member.parts) for member in members]:
        warn(f"Copied unchanged, and perhaps out of date now: {listed(names, 5)}.")
