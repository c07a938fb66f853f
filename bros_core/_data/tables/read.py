"""Reading the tables of a dataset together, so that a column means the same in each."""

from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bros_core._data.arrays.features import OUT_OF_RANGE, first_out_of_range
from bros_core._data.arrays.labelled import RawSplit
from bros_core._data.base import limits
from bros_core._data.base.checks import listed, located, name_key, quoted
from bros_core._data.base.spool import stacked
from bros_core._data.base.types import Column
from bros_core._data.files.source import Source
from bros_core._data.tables import encode
from bros_core._data.tables.body import Batch, batches
from bros_core._data.tables.columns import Codes, decide, decimal_mark, not_a_number
from bros_core._data.tables.delimited import open_delimited
from bros_core._data.tables.keys import IdReader, LabelReader
from bros_core._data.tables.parquet import open_parquet
from bros_core._data.tables.profile import Profile
from bros_core._data.tables.workbook import open_workbook
from bros_core._errors import DataError

FORMATS = {"csv": open_delimited, "xlsx": open_workbook, "parquet": open_parquet}

Plan = dict[str, tuple[Column, Codes]]
"""By the columns' names as they are compared, without the label and a named id."""


def read_tables(
    tables: Sequence[tuple[Source, str]], stack: ExitStack
) -> tuple[dict[str, RawSplit], tuple[Column, ...]]:
    """The first table decides how each column is read."""
    plan: Plan = {}
    splits = {}
    described: tuple[Column, ...] = ()
    for source, kind in tables:
        with located(source.split):
            table = _Table(source, kind, stack, plan)
            plan = plan or table.make_plan()
            split = table.encode(plan)
            if not described:
                for column in encode.with_fills(_used(plan), split.x):
                    key = name_key(column.name)
                    plan[key] = column, plan[key][1]
                described = table.describe(plan)
            columns = _used(plan)
            names = tuple(name for column in columns for name in column.features)
            if len(names) > limits.MAX_FEATURES:
                raise DataError(f"the columns make more than {limits.MAX_FEATURES:,} features.")
            source.check_size(0, 8 * len(names) * len(split.x))
            x = stacked(encode.features(columns, split.x), np.float64)
            splits[source.split] = replace(split, x=x, columns=names)
    return splits, described


def _used(plan: Plan) -> list[Column]:
    return [column for column, _ in plan.values() if column.kind in ("number", "category")]


class _Table:
    """One file, after its first pass."""

    def __init__(self, source: Source, kind: str, stack: ExitStack, plan: Plan) -> None:
        self._source, self._sheet = source, FORMATS[kind](source, stack)
        self._others = self._sheet.layout.others
        options = source.options
        self._categorical = set(map(name_key, options.categorical_columns))
        self._warned: set[str] = set()
        if plan:
            self._compare(plan)
            keys = [key for key, (column, _) in plan.items() if column.kind == "number"]
        else:
            self._check_names()
            ignored = set(map(name_key, options.ignore_columns))
            keys = [key for key in self._others if key not in ignored]
        self._profiles = {
            key: Profile(
                partial(self._sheet.place, column=self._others[key]),
                categorical=key in self._categorical,
            )
            for key in keys
        }
        labels, positions = LabelReader(self._sheet), array("q")
        for batch in batches(self._sheet, source.note):
            positions.extend(batch.positions)
            source.check_size(len(positions), 8 * len(positions) * len(keys))
            labels.add(batch)
            for key, profile in self._profiles.items():
                profile.add(batch.lines, batch.columns[self._others[key]])
        self._labels = labels.finish()
        self._positions = np.array(positions) if positions[-1] >= len(positions) else None

    def _check_names(self) -> None:
        options, layout = self._source.options, self._sheet.layout
        known = listed([layout.names[column] for column in self._others.values()], 30)
        if options.id_column and layout.id is None and self._source.split == "train":
            raise DataError(
                f"id_column {quoted(options.id_column)} must be one of the columns other than "
                f"the label: {known}."
            )
        id_key = None if layout.id is None else name_key(layout.names[layout.id])
        for option in ("ignore_columns", "categorical_columns"):
            for name in getattr(options, option):
                if name_key(name) not in (*self._others, id_key):
                    raise DataError(f"{option} has {quoted(name)}, but the features are {known}.")

    def _compare(self, plan: Plan) -> None:
        names, ignored = self._sheet.layout.names, self._source.options.ignore_columns
        known = {*plan, *map(name_key, ignored)}
        missing = [c.name for c in _used(plan) if name_key(c.name) not in self._others]
        extra = [names[column] for key, column in self._others.items() if key not in known]
        if missing:
            raise DataError(
                f"the columns differ from train's (missing: {listed(missing)}; extra: "
                f"{listed(extra) or 'none'}). Add what is missing, or put it in ignore_columns."
            )
        if extra:
            self._source.note(f"left out the column {listed(extra)}, which train does not have.")

    def make_plan(self) -> Plan:
        plan: Plan = {}
        layout = self._sheet.layout
        needs_id = layout.id is None
        for key, position in self._others.items():
            name = layout.names[position]
            if profile := self._profiles.get(key):
                forced = key in self._categorical
                plan[key] = decide(
                    name, profile, self._source.note, categorical=forced, needs_id=needs_id
                )
                needs_id &= plan[key][0].kind != "id"
            else:
                plan[key] = Column(name=name, kind="ignored", note="It is in ignore_columns."), {}
        if not _used(plan):
            reasons = " ".join(f"{quoted(c.name)}: {c.note}" for c, _ in list(plan.values())[:5])
            raise DataError(f"there are no feature columns. Add numbers or categories. {reasons}")
        return plan

    def describe(self, plan: Plan) -> tuple[Column, ...]:
        layout = self._sheet.layout
        columns = {self._others[key]: column for key, (column, _) in plan.items()}
        columns[layout.label] = Column(name=layout.names[layout.label], kind="label")
        if layout.id is not None:
            columns[layout.id] = Column(name=layout.names[layout.id], kind="id")
        return tuple(columns[position] for position in sorted(columns))

    def encode(self, plan: Plan) -> RawSplit:
        """With one value for each column that is used: a number, NaN or a category's code."""
        numbers = {k: self._profiles[k] for k, (c, _) in plan.items() if c.kind == "number"}
        for profile in numbers.values():
            if "word" in profile.first:
                raise not_a_number(profile)
        sheet, source = self._sheet, self._source
        written = {key: p for key, p in numbers.items() if self._others[key] not in sheet.typed}
        in_file = {mark for profile in written.values() for mark in profile.marks}
        marks = dict.fromkeys(numbers, ".") | {
            key: decimal_mark(profile, in_file, sheet.delimiter, source.options)
            for key, profile in written.items()
        }
        found = (self._others.get(key) for key, (column, _) in plan.items() if column.kind == "id")
        ids = IdReader(sheet, next(found, None))
        keys = [name_key(column.name) for column in _used(plan)]

        def blocks() -> Iterator[NDArray[np.float64]]:
            for batch in batches(sheet, source.note):
                ids.add(batch)
                source.check_size(0, ids.width * len(self._labels.codes))
                yield np.array([self._values(batch, k, plan, marks.get(k)) for k in keys], float).T

        values = stacked(blocks(), np.float64)
        return RawSplit(values, self._labels, ids.finish(), positions=self._positions)

    def _values(self, batch: Batch, key: str, plan: Plan, mark: str | None) -> NDArray[np.float64]:
        cells, (column, codes) = batch.columns[position := self._others[key]], plan[key]
        if mark is None:
            values = np.array(encode.category_values(cells, column, codes), float)
            if (unseen := values == encode.UNSEEN).any() and key not in self._warned:
                self._warned.add(key)
                place = self._sheet.place(batch.lines[row := unseen.argmax()], position)
                self._source.note(f"{place}: {quoted(cells[row])} is not a category in train.")
            return values
        values = np.asarray(encode.number_values(cells, mark))
        if index := first_out_of_range(np.where(np.isnan(values), 0, values)):
            place = self._sheet.place(batch.lines[index[0]], position)
            raise DataError(f"{place}: the value is {values[index]}. {OUT_OF_RANGE}")
        return values
