"""Files and folders that are each one source, and are named after it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from bros_core._data.base.checks import clean_name, composed, listed, located
from bros_core._data.files.archives import Member, list_members, plain_file
from bros_core._data.files.folders import Filed
from bros_core._data.files.source import Source
from bros_core._data.text.layout import by_source, plain_name
from bros_core._errors import DataError

_ARCHIVES = (".zip", ".tar", ".tgz")


def named_sources(
    source: Source, paths: Sequence[Path], stack: ExitStack
) -> dict[str, list[Filed]]:
    """By split. It adds their sizes to `source`."""
    splits: dict[str, list[Filed]] = {source.split: []}
    for name, path in zip(_names(paths), paths, strict=True):
        with located(str(path)):
            own = replace(source, path=path, given_bytes=path.stat().st_size)
            member = _member(path, own.given_bytes)
            if path.is_dir() or plain_name(member)[1] in _ARCHIVES:
                own.path, kind = plain_file(own, path, stack)
                if kind not in ("zip", "tar", "folder"):
                    raise DataError("the archive is damaged or cut short. Pack it again.")
                found = by_source(own, list_members(own, kind, stack), name)
                if not found[source.split]:
                    raise DataError("it has no file to read.")
            else:
                found = {source.split: [Filed(name, "", member)]}
        source.given_bytes += own.given_bytes
        for split, files in found.items():
            named = (each._replace(name=str(Path(path.name, each.name))) for each in files)
            splits.setdefault(split, []).extend(named)
    return splits


def _member(path: Path, size: int) -> Member:
    return Member((path.absolute().name,), size, partial(path.open, "rb"), path=path)


def _names(paths: Sequence[Path]) -> list[str]:
    """Files of one name, as in a/train.jsonl and b/train.jsonl, go by their folders."""
    real = [path.resolve() for path in paths]
    if repeated := sorted({str(path) for path in real if real.count(path) > 1}):
        raise DataError(f"{listed(repeated)} is given twice. Give each source once.")
    stems = [
        r.name if p.is_dir() else plain_name(_member(p, 0))[0]
        for p, r in zip(paths, real, strict=True)
    ]
    choices = stems, [path.absolute().parent.name for path in paths], list(map(str, paths))
    names = [
        next((own[place] for own in choices if own.count(own[place]) == 1), str(path))
        for place, path in enumerate(paths)
    ]
    names = names if len(set(names)) == len(names) else choices[-1]
    return [composed(clean_name(name, "the source's name")) for name in names]
