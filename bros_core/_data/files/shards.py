"""Finding the splits among a folder's tables, each of which may be in several files."""

import re
from collections.abc import Sequence

from bros_core._data.files.archives import Member
from bros_core._data.files.folders import note_skipped, split_named
from bros_core._data.files.source import Source
from bros_core._errors import DataError

_TABLE = re.compile(
    r"(?i)\.(csv|tsv|xlsx|parquet|pq|arff|arrow|feather|jsonl|ndjson|json)(\.(gz|bz2|xz|zstd?))?$"
)
# What Spark, Hugging Face and Kaggle put beside the data.
_REMARK = re.compile(
    r"(?i)_(success|(common_)?metadata|(committed|started)_\d+)|(readme|licen[cs]e)(\.\w+)?"
    r"|(dataset_(infos?|dict)|state)\.json|cache-\w+\.arrow|\w*submission\.csv"
)
_NUMBERING = re.compile(r"[0-9a-f]{8,}(-[0-9a-f]{4,})*|\d+")


def without_remarks(members: Sequence[Member]) -> list[Member]:
    return [member for member in members if not _REMARK.fullmatch(member.parts[-1])]


def are_tables(members: Sequence[Member]) -> bool:
    files = without_remarks(members)
    return bool(files) and all(_TABLE.search(member.parts[-1]) for member in files)


def split_of(parts: Sequence[str]) -> str | None:
    """By the file's name, or else the nearest folder's."""
    return next(filter(None, map(split_named, reversed(parts))), None)


def by_shards(source: Source, members: list[Member]) -> dict[str, list[Member]]:
    """Empty unless there are tables that belong together, by their names."""
    files = without_remarks(members)
    if not are_tables(files) or (len(files) == 1 and not partitions(files[0].parts)):
        return {}
    wrapping = min(len(each.parts) for each in files) - 1
    while wrapping and len({each.parts[:wrapping] for each in files}) > 1:
        wrapping -= 1
    groups: dict[str | None, list[Member]] = {}
    for file in sorted(files, key=in_number_order):
        groups.setdefault(split_of(file.parts[wrapping:]), []).append(file)
    if len(groups) > 1 and (source.split != "train" or "train" not in groups):
        if None in groups:
            return {}
        raise DataError("it has the tables of several splits. Give only this split's.")
    if not all(len(set(map(_pattern, own))) == 1 for split, own in groups.items() if split):
        return {}
    if len(groups) == 1:
        return {source.split: groups.popitem()[1]} if len(set(map(_pattern, files))) == 1 else {}
    others = [*groups.pop(None, ()), *groups.pop("unlabelled", ())]
    note_skipped(source, ["/".join(each.parts) for each in others], "of no split with labels")
    return {split: own for split, own in groups.items() if split}


def partitions(parts: Sequence[str]) -> dict[str, str]:
    """The columns that Spark and Hive write as folders, such as label=oak."""
    return dict(part.split("=", 1) for part in parts[:-1] if "=" in part)


def _pattern(member: Member) -> tuple[str, ...]:
    """Folders that differ in a number may be domains, so only the file's number is free."""
    folders = (part.partition("=")[0] for part in member.parts[:-1])
    return *folders, _NUMBERING.sub("0", member.parts[-1])


def in_number_order(member: Member) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in member.parts]
