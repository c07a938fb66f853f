"""One table's cells as features, under a plan."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bros_core._data.arrays.features import OUT_OF_RANGE, first_out_of_range
from bros_core._data.arrays.labelled import RawSplit
from bros_core._data.arrays.labels import Labels
from bros_core._data.base import limits
from bros_core._data.base.checks import quoted
from bros_core._data.base.form import Notation
from bros_core._data.base.spool import stacked
from bros_core._data.files.source import Source
from bros_core._data.tables import encode
from bros_core._data.tables.columns import Reading, decimal_mark, not_a_number
from bros_core._data.tables.dates import days, has_order
from bros_core._data.tables.features import UNSEEN, features, with_fills
from bros_core._data.tables.ids import IdReader
from bros_core._data.tables.plan import Plan, asked_kinds, check_names, compare, used
from bros_core._data.tables.profile import Profile
from bros_core._data.tables.stored_rows import Batch, StoredRows
from bros_core._data.tables.strings import vectors
from bros_core._errors import DataError


class Table:
    """One split, with a profile of each column that needs one."""

    def __init__(
        self,
        source: Source,
        body: StoredRows,
        plan: Plan,
        *,
        usual: Mapping[str, Notation] | None = None,
        quiet: Collection[str] = (),
    ) -> None:
        """New rows have training's `usual` notations. Nothing is noted of the `quiet` columns."""
        self._source, self._body, self._sheet = source, body, body.sheet
        self._others, asked = body.sheet.layout.others, asked_kinds(source.options)
        self._usual, self._warned = usual or {}, set(quiet)
        self.strays: Counter[str] = Counter()
        """For each column, its cells that are no date or no known category."""
        if plan:
            compare(body.sheet.layout, source, plan)
            kinds = ["number"] if usual is None else ["number", "date"]
            keys = [key for key, each in plan.items() if each.column.kind in kinds]
        else:
            check_names(body.sheet.layout, source)
            keys = [key for key in self._others if asked.get(key) != "ignored"]
        source.check_size(0, 8 * len(body) * len(keys))
        self.profiles = {
            key: Profile(
                partial(self._sheet.place, column=self._others[key]),
                categorical=asked.get(key) == "category",
            )
            for key in keys
        }
        for batch in body.batches():
            for key, profile in self.profiles.items():
                profile.add(batch.lines, batch.columns[self._others[key]])

    def encode(self, plan: Plan, labels: Labels, *, fill: bool) -> RawSplit:
        """With `fill`, the plan learns from these rows what stands in for a gap."""
        keys = [key for key, each in used(plan).items() if each.column.features]
        names = tuple(name for key in keys for name in plan[key].column.features)
        rows, marks = len(self._body), self._marks(plan)
        if len(names) > limits.MAX_FEATURES:
            raise DataError(f"the columns make more than {limits.MAX_FEATURES:,} features.")
        self._source.check_size(0, 8 * len(names) * rows)
        found = (self._others.get(key) for key, each in plan.items() if each.column.kind == "id")
        ids = IdReader(self._sheet, next(found, None))

        def blocks() -> Iterator[NDArray[np.float64]]:
            for batch in self._body.batches():
                ids.add(batch)
                self._source.check_size(0, ids.width * rows)
                values = [self._values(batch, key, plan[key], marks.get(key, "")) for key in keys]
                yield np.column_stack(values or [np.zeros(len(batch.lines))])

        x, columns = stacked(blocks(), np.float64), [plan[key].column for key in keys]
        if fill:
            columns = with_fills(columns, x)
            plan.update((k, plan[k]._replace(column=c)) for k, c in zip(keys, columns, strict=True))
        x = stacked(features(columns, x), np.float64) if keys else x
        return RawSplit(x, labels, ids.finish(), names, self._body.positions)

    def notations(self, plan: Plan) -> dict[str, Notation]:
        found = {}
        for key, mark in self._marks(plan).items():
            profile, is_written = self.profiles[key], self._others[key] not in self._sheet.typed
            shown = is_written and bool(profile.marks or profile.doubts)
            found[key] = Notation(mark=mark * shown, unit=max(profile.units, default=""))
        for key, each in plan.items():
            if each.column.kind == "date" and has_order(self.profiles[key].spellings):
                found[key] = Notation(day_first=each.day_first)
        return {key: notation for key, notation in found.items() if notation != Notation()}

    def _marks(self, plan: Plan) -> dict[str, str]:
        """The decimal mark of each column of numbers."""
        numbers = {k: self.profiles[k] for k, each in plan.items() if each.column.kind == "number"}
        for profile in numbers.values():
            if "word" in profile.first:
                raise not_a_number(profile)
        written = {k: p for k, p in numbers.items() if self._others[k] not in self._sheet.typed}
        in_file = {mark for profile in written.values() for mark in profile.marks}
        usual = {key: notation.mark for key, notation in self._usual.items() if notation.mark}
        # A column that had only whole numbers goes by the others.
        rest = min(marks) if len(marks := set(usual.values())) == 1 else ""
        delimiter, options = self._sheet.delimiter, self._source.options
        return dict.fromkeys(numbers, ".") | {
            key: decimal_mark(profile, in_file, delimiter, options, usual.get(key, rest))
            for key, profile in written.items()
        }

    def _values(self, batch: Batch, key: str, reading: Reading, mark: str) -> NDArray[np.float64]:
        cells, column = batch.columns[self._others[key]], reading.column

        def place(row: int) -> str:
            return self._sheet.place(batch.lines[row], self._others[key])

        def warn(rows: NDArray[np.bool_], problem: str) -> None:
            self.strays[key] += int(rows.sum())
            if rows.any() and key not in self._warned:
                self._warned.add(key)
                row = int(rows.argmax())
                self._source.note(f"{place(row)}: {quoted(cells[row].as_py())} is {problem}.")

        if column.kind == "category":
            values = encode.category_values(cells, reading)
            warn(values == UNSEEN, "not a category in train")
            return values
        if column.kind == "date":
            values = days(cells, reading.day_first)
            warn(encode.unread(cells, values), "no date, and is read as a gap")
            return values
        if column.kind == "number":
            values = encode.number_values(cells, mark)
        elif (found := vectors(cells)) is None or found.shape[1] not in (0, column.size):
            alone = (vectors(cells[row : row + 1]) for row in range(len(cells)))
            row = [v is not None and v.shape[1] in (0, column.size) for v in alone].index(False)
            raise DataError(f"{place(row)}: this is not a list of {column.size} numbers.")
        else:
            values = found if found.size else np.zeros((len(cells), column.size))
        if index := first_out_of_range(np.where(np.isnan(values), 0, values)):
            raise DataError(f"{place(index[0])}: the value is {values[index]}. {OUT_OF_RANGE}")
        return values
