"""Reviews without a server: a table of rows to check, which a person fills in."""

from collections.abc import Sequence

import numpy as np

from bros_core._data import LabelledData, ShownRows, show_examples
from bros_core._result import Cell
from bros_core._reviews.proposals import propose
from bros_core._reviews.table import Decisions, Verdict

_COLUMNS = ("index", "id", "label", "suggested_label", "reason", "action", "new_label")


def review_sheet(
    data: LabelledData, verdicts: Sequence[Verdict], decisions: Decisions, count: int
) -> tuple[list[str], list[list[Cell]]]:
    """The columns and the lines of the next rows to check."""
    proposed = [(verdicts[row], reason) for row, reason in propose(verdicts, decisions, count)[0]]
    if not proposed:
        return list(_COLUMNS), []
    places = np.searchsorted(data.train.indexes, [v.position for v, _ in proposed])
    taken, texts = data.train.take(places), data.train.whole_texts(places)
    rows = ShownRows(taken.x, data.columns, data.feature_names, taken.content, None, texts)
    shown = [example.values for example in show_examples(rows)]
    # One of the user's columns may have the name of one of ours.
    names = [f"{name} (data)" if name.casefold() in _COLUMNS else name for name in shown[0]]
    lines = [
        [*verdict[:4], reason, None, None, *values.values()]
        for (verdict, reason), values in zip(proposed, shown, strict=True)
    ]
    return [*_COLUMNS, *names], lines
