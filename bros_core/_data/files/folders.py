"""Finding the level of an archive at which there is a folder for each class or domain."""

from typing import NamedTuple

from bros_core._data.base.checks import clean_name, counted, listed, quoted
from bros_core._data.files.archives import Member
from bros_core._data.files.source import Source
from bros_core._errors import DataError

_SPLIT_FOLDERS = {
    **dict.fromkeys(["train", "training"], "train"),
    **dict.fromkeys(["val", "valid", "validation", "dev"], "validation"),
    **dict.fromkeys(["test", "testing"], "test"),
}


class Filed(NamedTuple):
    folder: str
    name: str
    """The path from that folder on, including it."""
    member: Member


def note_skipped(source: Source, names: list[str], reason: str) -> None:
    if names:
        source.note(f"left out {counted(len(names), 'file')}, {reason}: {listed(names, 5)}.")


def by_folder(source: Source, members: list[Member], *, strict: bool) -> dict[str, list[Filed]]:
    """By split, since train's archive may have folders for the others too.

    A file outside the folders, such as a README, is refused if `strict`, and else left out.
    """
    depth = 0
    while len({m.parts[depth] for m in members if m.parts[depth + 1 :]}) == 1 and any(
        member.parts[depth + 2 :] for member in members
    ):
        depth += 1
    tops = {member.parts[depth].lower() for member in members if member.parts[depth + 2 :]}
    divided = len(tops) > 1 and tops <= _SPLIT_FOLDERS.keys()
    if divided and (source.split != "train" or not tops & {"train", "training"}):
        raise DataError(f"it has the folders {listed(sorted(tops))}. Give only this split's.")
    splits: dict[str, list[Filed]] = {source.split: []}
    loose = []
    for member in members:
        if len(parts := member.parts[depth + divided :]) < 2:
            loose.append("/".join(member.parts))
            continue
        split = _SPLIT_FOLDERS[member.parts[depth].lower()] if divided else source.split
        folder = clean_name(parts[0], "the folder")
        splits.setdefault(split, []).append(Filed(folder, "/".join(parts), member))
    if loose and (strict or not splits[source.split]):
        raise DataError(
            f"{quoted(loose[0])} is not in a folder. Put images in a folder for each class, and "
            "text in one for each domain."
        )
    note_skipped(source, loose, "not in a domain's folder")
    return splits
