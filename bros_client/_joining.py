"""Putting what a job found back into the user's own rows, in the labels' own type."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

from bros_client._output import warn
from bros_client._tabular import Tabular
from bros_client._transport import Json
from bros_core import DataError

_USUAL = ("label", "labels", "y")
_OTHER_ROWS = "Give the rows that were uploaded, in the same order."


def label_column_of(data: Tabular, name: Any = None) -> Any:
    """The column's own name, which may differ in case or be a number."""
    if name is not None and name in data.names:
        return name
    spelled = {_key(each): each for each in data.names}
    for key in _USUAL if name is None else [_key(name)]:
        if key in spelled:
            return spelled[key]
    if name is None and len(data.class_columns) == 1:
        return data.class_columns[0]
    raise DataError(
        f"No column is named {'label' if name is None else name!r}. Set label_column to one of "
        f"{data.names[:30]}."
    )


def _key(name: Any) -> str:
    return " ".join(str(name).split()).casefold()


class Labels:
    """A label column beside a job's table, whose rows show how the server names each value."""

    def __init__(self, data: Tabular, column: Any, table: Sequence[Json]) -> None:
        if not (table and {"index", "label", "suggested_label", "suspicion"} <= table[0].keys()):
            raise DataError("This job suggests no labels. Give one that looked for wrong labels.")
        self._data, self._column, self._table = data, column, table
        self._values, self._value_of = data.values(column), data.declared(column)
        name_of: dict[Any, str] = {}
        for row in table:
            index, name = row["index"], row["label"]
            if index >= len(self._values):
                raise DataError(f"The job has a row {index}, which this lacks. {_OTHER_ROWS}")
            if name_of.setdefault(self._values[index], name) != name:
                raise DataError(f"The labels differ from the job's by row {index}. {_OTHER_ROWS}")
        spelled, classes = {v: name for name, v in self._value_of.items()}, set(name_of.values())
        for value, name in name_of.items():
            text = f"{value:.15g}" if isinstance(value, float) else spelled.get(value, str(value))
            if text != name and text in classes:
                raise DataError(f"{text!r} stands where the job has {name!r}. {_OTHER_ROWS}")
        self._value_of |= {name: value for value, name in reversed(name_of.items())}
        self._example = next(iter(name_of))

    def annotated(self) -> Tabular:
        """A row that the job left out has no suspicion, and its own label as the suggestion."""
        scores: list[float | None] = [None] * len(self._values)
        for row in self._table:
            scores[row["index"]] = row["suspicion"]
        disputed = (row for row in self._table if row["suggested_label"] != row["label"])
        suggested = {row["index"]: self._value(row["suggested_label"]) for row in disputed}
        data = self._data.with_numbers(self._free("suspicion"), scores)
        return data.with_labels(self._free("suggested_label"), self._column, suggested)

    def corrected(self, changes: Iterable[Json]) -> Tabular:
        new = {change["index"]: change["new_label"] for change in changes}
        if (last := max(new, default=0)) >= len(self._values):
            raise DataError(f"The job has a row {last}, which this lacks. {_OTHER_ROWS}")
        changed = {index: self._value(name) for index, name in new.items() if name}
        data = self._data.with_labels(self._column, self._column, changed)
        return data.without([index for index, name in new.items() if not name])

    def _free(self, name: str) -> str:
        if name not in self._data.names:
            return name
        free = next(f"{name}_{n}" for n in count(2) if f"{name}_{n}" not in self._data.names)
        warn([f"The data has a column {name!r}, so the new one is {free!r}."])
        return free

    def _value(self, name: str) -> Any:
        if name in self._value_of:
            return self._value_of[name]
        # A class that only the trusted rows have. A ClassLabel has no number for it.
        kind = type(self._example)
        if kind in (str, int, float) and self._column not in self._data.class_columns:
            with suppress(ValueError):
                return kind(name)
        raise DataError(
            f"The column {self._column!r} cannot hold the class {name!r}. Make it a column of "
            "strings, or use the job's `table()`."
        )
