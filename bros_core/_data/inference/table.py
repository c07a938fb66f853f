"""A new table's features, with the training data's fills, categories, dates and marks."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace

from bros_core._data.arrays.labelled import RawSplit
from bros_core._data.base import limits
from bros_core._data.base.checks import counted, name_key, quoted
from bros_core._data.base.form import Form, Notation
from bros_core._data.base.types import Column
from bros_core._data.files.source import Source
from bros_core._data.inference.body import ID, NewBody
from bros_core._data.tables.cells import read_cell
from bros_core._data.tables.columns import Reading
from bros_core._data.tables.dates import has_order, is_day_first
from bros_core._data.tables.profile import Profile
from bros_core._data.tables.table import Table
from bros_core._data.tables.texts import Texts
from bros_core._errors import DataError


def read_table(
    source: Source, kind: str, stack: ExitStack, form: Form, unused: Collection[str]
) -> tuple[RawSplit, list[int]]:
    """The rows, and which of them its labels are of."""
    columns = [c for c in form.columns if c.features or (c.kind == "text" and c.name not in unused)]
    body = NewBody(source, kind, stack, form, columns, unused)
    plan = {name_key(column.name): _reading(column) for column in columns}
    plan[ID] = Reading(Column(name=ID, kind="id"))
    notations, quiet = form.dialect.habits if form.dialect else {}, set(map(name_key, unused))
    table = Table(source, body, plan, usual=notations, quiet=quiet)
    for key, profile in table.profiles.items():
        if key in quiet:
            continue
        column, notation = plan[key].column, notations.get(key, Notation())
        _check_gaps(source, column, profile)
        if column.kind == "date":
            plan[key] = Reading(column, day_first=_day_first(source, column, profile, notation))
        elif form.dialect:
            _check_unit(source, profile, notation)
    labels, rows = body.given()
    split = table.encode(plan, labels, fill=False)
    for key, count in table.strays.items():
        if count > 1 and key not in quiet:
            name = quoted(plan[key].column.name)
            source.note(f"the column {name} has such a value in {count:,} rows.")
    if keys := [key for key, each in plan.items() if each.column.kind == "text"]:
        texts = Texts(source, body, keys)
        content = texts.array(max(1, texts.width))
        split = replace(split, content=content) if split.columns else replace(split, x=content)
    return split, rows


def _reading(column: Column) -> Reading:
    """A category is known by any of its spellings. Those for the rare ones and gaps come last."""
    count = min(len(column.categories) - bool(column.missing), limits.MAX_CATEGORIES)
    names = column.categories[:count] if column.categories else []
    return Reading(column, {read_cell(name).category: code for code, name in enumerate(names)})


def _check_gaps(source: Source, column: Column, profile: Profile) -> None:
    if not (gaps := profile.kinds["gap"]) or column.missing:
        return
    found = f"the column {quoted(column.name)} has no value in {counted(gaps, 'row')}"
    if column.fill is None:
        raise DataError(f"{found}, and the model has none to stand in. Fill them in.")
    source.note(f"{found}, and had no gaps in train. Train's median stands in.")


def _check_unit(source: Source, profile: Profile, notation: Notation) -> None:
    """A currency's sign is often left off, but 45% and 45 are different numbers."""
    unit = max(profile.units, default=notation.unit)
    if unit != notation.unit and ("%" in (unit, notation.unit) or (unit and notation.unit)):
        trained = f"in {notation.unit}" if notation.unit else "without a unit"
        source.note(f"{profile.first['unit' + unit]} is read as it is, but train's were {trained}.")


def _day_first(source: Source, column: Column, profile: Profile, notation: Notation) -> bool:
    day_first = is_day_first(column.name, profile.spellings, source.note, notation.day_first)
    if has_order(profile.spellings) and notation.day_first not in (None, day_first):
        source.note(
            f"the column {quoted(column.name)} is read with the {'day' if day_first else 'month'} "
            "first, unlike train's, since some of its dates allow nothing else."
        )
    return day_first
