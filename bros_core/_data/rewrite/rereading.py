"""Reading a corrected file again, since what the readers guess depends on all of its rows."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from bros_core._data.arrays.labels import Labels
from bros_core._data.base.checks import listed
from bros_core._data.files.source import ReadOptions
from bros_core._data.rewrite.edits import Changes, Warn
from bros_core._data.rewrite.found import Found, find_rows, train_source
from bros_core._errors import DataError


def check_reading(
    target: Path, options: ReadOptions, found: Found, changes: Changes, warn: Warn
) -> None:
    before = _counts(found.labels)
    expected = before + Counter(name for name in changes.values() if name is not None)
    expected -= Counter(found.labels.names[found.labels.codes[row]] for row in changes)
    if emptied := sorted(before.keys() - expected.keys()):
        warn(f"No row is left of the class {listed(emptied)}.")
    try:
        with ExitStack() as stack:
            after = _counts(find_rows(train_source(target, options), stack).labels)
    except DataError as error:
        warn(f"BROS cannot read the corrected data as it read the original: {error}")
        return
    if differing := sorted((after - expected) + (expected - after)):
        warn(
            f"BROS reads the corrected data with other rows of the class {listed(differing)} than "
            "it was given. Check the warnings and class counts when you use it."
        )


def _counts(labels: Labels) -> Counter[str]:
    return Counter(map(labels.names.__getitem__, labels.codes))
