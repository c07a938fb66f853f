"""Reading a reviewer's decisions from a file."""

from pathlib import Path

from bros_core._data.base.checks import located
from bros_core._data.base.types import LabelledData
from bros_core._errors import DataError


def read_decisions(path: Path, data: LabelledData) -> dict[int, str | None]:
    """By `index`, each row's label or None. Lines with no action and no new label are skipped."""
    # The readers load pyarrow, which would add to the memory of every job.
    from bros_core._data.tables.decided import decided_rows

    with located(path.name):
        if decisions := dict(decided_rows(path, data)):
            return decisions
        raise DataError("no line has an action or a new_label. Fill some in, and save the file.")
