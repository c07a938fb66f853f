"""Finding the level of an archive at which there is a folder for each class."""

import re
from typing import NamedTuple

from bros_core._data.base.checks import clean_name, counted, listed, quoted
from bros_core._data.files.archives import Member
from bros_core._data.files.source import Source
from bros_core._errors import DataError

_SPLIT_WORDS = {
    **dict.fromkeys(["train", "training", "trn", "trainset", "trainval"], "train"),
    **dict.fromkeys(["val", "valid", "validation", "validate", "validating"], "validation"),
    **dict.fromkeys(["dev", "devel", "development", "eval", "evaluation", "valset"], "validation"),
    **dict.fromkeys(["test", "testing", "tst", "testset", "holdout", "heldout"], "test"),
    **dict.fromkeys(["unlabelled", "unlabeled", "unsupervised", "unsup"], "unlabelled"),
    **dict.fromkeys(["pred", "predict", "prediction"], "unlabelled"),
}
_WORD = re.compile("[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


class Filed(NamedTuple):
    folder: str
    name: str
    """The path from that folder on, including it."""
    member: Member
    listed: bool = False
    """A table gave its label, or a text file's own name its source, which is in `folder`."""
    position: int | None = None
    """Among that table's rows, if the table holds the image too."""
    rows: tuple[tuple[Member, int], ...] = ()
    """The tables that list it, each with its place among their labelled rows."""


def split_named(name: str) -> str | None:
    """The split that a name such as seg_train, TestSet or val2017 stands for."""
    splits = {_SPLIT_WORDS.get(word.lower()) for word in _WORD.findall(name)} - {None}
    return splits.pop() if len(splits) == 1 else None


def note_skipped(source: Source, names: list[str], reason: str) -> None:
    if names:
        source.note(f"left out {counted(len(names), 'file')}, {reason}: {listed(names, 5)}.")


def by_folder(source: Source, members: list[Member]) -> dict[str, list[Filed]]:
    """Images by split, since train's archive may have folders for the others too."""
    depth = 0
    while len({m.parts[depth] for m in members if m.parts[depth + 1 :]}) == 1 and any(
        member.parts[depth + 2 :] for member in members
    ):
        depth += 1
    tops = {member.parts[depth] for member in members if member.parts[depth + 1 :]}
    deep = {member.parts[depth] for member in members if member.parts[depth + 2 :]}
    named = {top: split_named(top) for top in tops}
    # One such folder alone may be the class of trains.
    divided = len(set(named.values()) - {None}) > 1 and bool(deep) and all(map(named.get, deep))
    if divided and (source.split != "train" or "train" not in named.values()):
        raise DataError(f"it has the folders {listed(sorted(tops))}. Give only this split's.")
    if not deep and len(set(named.values())) > 1 and all(named.values()):
        raise DataError(
            f"{listed(sorted(tops))} are splits, and their images have no labels. Put them in a "
            "folder for each class, or add a table of file names and labels."
        )
    splits: dict[str, list[Filed]] = {source.split: []}
    loose, unlabelled = list[str](), list[str]()
    for member in members:
        parts, split = member.parts[depth + divided :], source.split
        if divided and parts:
            top = member.parts[depth]
            # Unpacking train.zip often gives train/train.
            parts, split = parts[parts[0] == top :], named[top] or "unlabelled"
        if len(parts) > 1 and split != "unlabelled":
            folder = clean_name(parts[0], "the folder")
            splits.setdefault(split, []).append(Filed(folder, "/".join(parts), member))
        else:
            (loose if split == source.split else unlabelled).append("/".join(member.parts))
    note_skipped(source, unlabelled, "without a label")
    if loose:
        raise DataError(
            f"{quoted(loose[0])} is not in a folder. Put images in a folder for each class, or "
            "add a table of file names and labels."
        )
    return splits
