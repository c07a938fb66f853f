"""Which source and which split each file of a corpus belongs to."""

import re
from collections import defaultdict
from collections.abc import Sequence

from bros_core._data.base.checks import clean_name
from bros_core._data.files.archives import Member
from bros_core._data.files.folders import Filed, split_named
from bros_core._data.files.shards import in_number_order, without_remarks
from bros_core._data.files.source import Source
from bros_core._data.text.tally import Tally

LINES, TABLES = (".jsonl", ".ndjson"), (".parquet", ".pq", ".arrow", ".feather")
MAYBE_ROWS, TOKENS = (".json", ".csv", ".tsv"), (".bin", ".npy")
_COMPRESSED = re.compile(r"(?i)\.(gz|bz2|xz|zstd?)$")
_NUMBER = re.compile(r"[-_. ]?(?:(?:part|shard|chunk)[-_]?)?(\d+)(-of-\d+(-\w+)?)?$")
# A document or a folder may well be called "development" or "test_utils.py".
_SPLIT = r"(train(ing)?|val(id(ation)?)?|dev|test|eval|h[eo]ld[-_]?out)"
_FOLDER = re.compile(rf"(?i)(split=)?{_SPLIT}([-_]?(set|data|\d+))?")
_DOCUMENT = re.compile(rf"(?i)(.*[-_. ])?{_SPLIT}([-_]?(set|data|\d+))?(\.(txt|text|raw|tokens))?")
_SPLIT_WORD = re.compile(rf"(?i)(^|[-_. ]){_SPLIT}($|[-_. ])")


def plain_name(member: Member) -> tuple[str, str]:
    """Its stem and its suffix, once it is decompressed."""
    stem, dot, suffix = (name := _COMPRESSED.sub("", member.parts[-1])).rpartition(".")
    return (stem, dot + suffix.lower()) if stem else (name, "")


def holds_rows(member: Member) -> bool:
    return plain_name(member)[1] in (*LINES, *TABLES, *MAYBE_ROWS, *TOKENS)


def note_passed_over(source: Source) -> None:
    tally = Tally(source)
    for hidden in source.hidden:
        tally.left_out("hidden name", "", repr(hidden))
    for folder in source.empty_folders:
        tally.left_out("folder", "with no file to read", repr(folder))
    tally.report()
    # The splits of one folder share these lists.
    source.hidden.clear()
    source.empty_folders.clear()


def by_source(source: Source, members: list[Member], name: str = "") -> dict[str, list[Filed]]:
    """By split. With a `name`, all the files are of that one source."""
    note_passed_over(source)
    tally = Tally(source)
    members = _without_remarks(members, tally)
    depth = 0 if name else _wrapping(members)
    found = [_placed(member, depth) for member in members]
    in_folders = any(folders for _, folders, _ in found)
    stems = _sources_of([member for _, folders, member in found if not folders])
    splits: dict[str, list[Filed]] = {source.split: []}
    has_own = source.split in {split for split, _, _ in found}
    for split, folders, member in found:
        path = "/".join(member.parts)
        if not (name or folders or holds_rows(member)) and in_folders:
            tally.left_out("file", "not in a domain's folder", repr(path))
            continue
        if split and split != source.split and source.split == "train":
            tally.remark("file", f"named for {split}, and so held out", repr(path))
        elif split and split != source.split and has_own:
            tally.left_out("file", f"named for {split}", repr(path))
            continue
        domain = name or (clean_name(folders[0], "the folder") if folders else stems[member])
        own = splits.setdefault(split if split and source.split == "train" else source.split, [])
        own.append(Filed(domain, path, member, listed=not (name or folders)))
    tally.report()
    return splits


def _without_remarks(members: Sequence[Member], tally: Tally) -> list[Member]:
    """Beside rows, a README or a state.json is about them. Among documents it is one of them."""
    data = without_remarks(members)
    of_rows = {member.parts[:-1] for member in data if holds_rows(member)}
    if documents := [member for member in data if not holds_rows(member)]:
        of_rows -= {member.parts[:-1] for member in documents}
    above = {folder[:end] for folder in of_rows for end in range(len(folder) + 1)}
    kept = set(data) | {m for m in members if m.parts[1:] and m.parts[:-1] not in above}
    for member in members:
        if member not in kept:
            tally.left_out("file", "about the data", repr("/".join(member.parts)))
    shards = iter(sorted((m for m in kept if holds_rows(m)), key=in_number_order))
    return [next(shards) if holds_rows(m) else m for m in members if m in kept]


def _wrapping(members: Sequence[Member]) -> int:
    """How many folders only wrap the corpus."""
    depth = 0
    while len(tops := {m.parts[depth] for m in members if m.parts[depth + 1 :]}) == 1:
        loose = [member for member in members if not member.parts[depth + 1 :]]
        deeper = any(member.parts[depth + 2 :] for member in members)
        if any(map(holds_rows, loose)) or (loose and not deeper) or _FOLDER.fullmatch(min(tops)):
            break
        if not deeper and not members[1:]:
            break
        depth += 1
        members = [member for member in members if member.parts[depth:]]
    return depth


def _placed(member: Member, depth: int) -> tuple[str | None, list[str], Member]:
    """Its split if it names one, and its other folders."""
    folders, (stem, suffix) = member.parts[depth:-1], plain_name(member)
    split = None
    if holds_rows(member) and _SPLIT_WORD.search(_NUMBER.sub("", stem)):
        split = split_named(stem.replace("held_out", "heldout").replace("held-out", "heldout"))
    elif named := _DOCUMENT.fullmatch(stem + suffix):
        split = split_named(re.sub("[-_]", "", named[2]))
    of_splits = [named[2] for folder in folders if (named := _FOLDER.fullmatch(folder))]
    held_out = [own for word in of_splits if (own := split_named(re.sub("[-_]", "", word)))]
    # train/test.jsonl and test/train.jsonl are both kept out of training.
    splits = sorted(filter(None, [split, *held_out]), key="train".__eq__)
    others = [folder for folder in folders if not _FOLDER.fullmatch(folder)]
    return next(iter(splits), None), others, member


def _sources_of(loose: Sequence[Member]) -> dict[Member, str]:
    """A file is named after its source, but for its split and its number among the shards."""
    stems = {member: _SPLIT_WORD.sub("_", plain_name(member)[0]).strip("_") for member in loose}
    numbers: dict[str, set[int]] = defaultdict(set)
    for stem in stems.values():
        if found := _NUMBER.search(stem):
            numbers[stem[: found.start()]].add(int(found[1]) * (not found[2]))
    sharded = {stem for stem, own in numbers.items() if 0 in own}
    if len({_NUMBER.sub("", stem) for stem in stems.values()} - {""}) == 1:
        sharded &= {""}
    names = {m: b if (b := _NUMBER.sub("", stem)) in sharded else stem for m, stem in stems.items()}
    return {member: name and clean_name(name, "the file") for member, name in names.items()}
