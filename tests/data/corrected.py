"""What the tests of corrected files share."""

import tempfile
from pathlib import Path
from typing import NamedTuple

from hypothesis import Phase, settings
from hypothesis import strategies as st

from bros_core._data import Edit, ReadOptions, read_dataset, summarize, write_corrected

DROP = None


def examples(count):
    return settings(
        derandomize=True, deadline=None, database=None, max_examples=count, phases=[Phase.generate]
    )


class Outcome(NamedTuple):
    path: Path
    warnings: list[str]

    @property
    def content(self):
        return self.path.read_bytes()


def labels_of(path, **options):
    """By the index that a job's table gives each row."""
    return _labels(read_dataset(path, **options))


def _labels(data):
    train = data.train
    places = range(len(train.y)) if train.positions is None else train.positions.tolist()
    return {place: data.classes[code] for place, code in zip(places, train.y, strict=True)}


def corrected(source, changes, **options):
    """A new label that the file lacks stands for one of the validation file."""
    data = read_dataset(source, **options)
    summary, old = summarize(data), _labels(data)
    summary.classes += [name for name in changes.values() if name is not None]
    target = Path(tempfile.mkdtemp(dir=source.parent), "out")
    edits = [Edit(place, old[place], name) for place, name in changes.items()]
    warnings = write_corrected(source, target, edits, ReadOptions(**options), summary)
    assert list(target.parent.iterdir()) == [target]
    return Outcome(target, warnings)


@st.composite
def relabellings(draw, classes):
    """Labels, changes, and the labels after them with None for a dropped row.

    One row of each class stays as it is, so that the result is a dataset too.
    """
    pairs = st.tuples(st.sampled_from(classes), st.sampled_from([*classes, DROP]))
    rows = [(name, name) for name in classes] + draw(st.lists(pairs, min_size=1, max_size=6))
    before, after = zip(*draw(st.permutations(rows)), strict=True)
    return before, {row: new for row, new in enumerate(after) if new != before[row]}, after


def kept(rows):
    return [row for row in rows if row is not None]


def tree(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def filled(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder
