"""How each column of a dataset's tables is read. The training table decides."""

from collections.abc import Mapping

from bros_core._data.base.checks import listed, name_key, quoted
from bros_core._data.base.types import Column
from bros_core._data.files.formats import IMAGE_SUFFIXES
from bros_core._data.files.source import ReadOptions, Source
from bros_core._data.tables.columns import Reading, decide, is_named_id
from bros_core._data.tables.layout import Layout
from bros_core._data.tables.profile import Profile
from bros_core._errors import DataError

Plan = dict[str, Reading]
"""By the columns' names as they are compared, without the label and a named id."""

_OPTIONS = {
    "ignore_columns": "ignored",
    "categorical_columns": "category",
    "text_columns": "text",
    "number_columns": "number",
}


def asked_kinds(options: ReadOptions) -> dict[str, str]:
    """To ignore a column wins over any other wish."""
    pairs = reversed(_OPTIONS.items())
    return {name_key(name): kind for option, kind in pairs for name in getattr(options, option)}


def used(plan: Plan) -> Plan:
    return {key: each for key, each in plan.items() if each.column.kind not in ("id", "ignored")}


def check_names(layout: Layout, source: Source) -> None:
    options = source.options
    if not layout.others:
        raise DataError("there are no feature columns. Add at least one.")
    known = listed([layout.names[column] for column in layout.others.values()], 30)
    if options.id_column and layout.id is None and source.split == "train":
        raise DataError(
            f"id_column {quoted(options.id_column)} must be one of the columns other than "
            f"the label: {known}."
        )
    id_key = None if layout.id is None else name_key(layout.names[layout.id])
    for option in _OPTIONS:
        for name in getattr(options, option):
            if name_key(name) not in (*layout.others, id_key):
                raise DataError(f"{option} has {quoted(name)}, but the features are {known}.")


def dispensable(layout: Layout, plan: Plan) -> list[str]:
    """Train's dates and texts that this table lacks, if the dataset can do without them."""
    lacking = [each.column for key, each in used(plan).items() if key not in layout.others]
    spare = len(lacking) < len(used(plan)) and all(c.kind in ("date", "text") for c in lacking)
    return [column.name for column in lacking if spare]


def compare(layout: Layout, source: Source, plan: Plan) -> None:
    known = {*plan, *map(name_key, source.options.ignore_columns)}
    missing = [each.column.name for key, each in used(plan).items() if key not in layout.others]
    extra = [layout.names[column] for key, column in layout.others.items() if key not in known]
    if missing:
        raise DataError(
            f"the columns differ from train's (missing: {listed(missing)}; extra: "
            f"{listed(extra) or 'none'}). Add what is missing, or put it in ignore_columns."
        )
    if extra:
        source.note(f"left out the column {listed(extra)}, which train does not have.")


def make_plan(layout: Layout, source: Source, profiles: Mapping[str, Profile]) -> Plan:
    asked, notes = asked_kinds(source.options), list[str]()
    plan = _decided(layout, profiles, asked, notes)
    if not used(plan):
        # All that is left must be what the user means, unless it only names the rows.
        for key, profile in profiles.items():
            if all(text.lower().endswith(tuple(IMAGE_SUFFIXES)) for text in profile.spellings):
                raise DataError(
                    f"the column {quoted(plan[key].column.name)} names images. Give the folder or "
                    "archive that holds both them and this table."
                )
            if not is_named_id(plan[key].column.name):
                asked[key] = "text" if profile.kinds["word"] else "number"
        plan = _decided(layout, profiles, asked, notes := [])
    if not used(plan):
        columns = [each.column for each in plan.values()][:5]
        reasons = " ".join(f"{quoted(column.name)}: {column.note}" for column in columns)
        raise DataError(f"there are no feature columns. Add numbers, categories or text. {reasons}")
    for text in notes:
        source.note(text)
    return plan


def _decided(
    layout: Layout, profiles: Mapping[str, Profile], asked: Mapping[str, str], notes: list[str]
) -> Plan:
    plan: Plan = {}
    needs_id = layout.id is None
    for key, position in layout.others.items():
        name = layout.names[position]
        if profile := profiles.get(key):
            plan[key] = decide(name, profile, notes.append, asked=asked.get(key), needs_id=needs_id)
            needs_id &= plan[key].column.kind != "id"
        else:
            plan[key] = Reading(Column(name=name, kind="ignored", note="It is in ignore_columns."))
    return plan


def describe(layout: Layout, plan: Plan) -> tuple[Column, ...]:
    columns = {layout.others[key]: each.column for key, each in plan.items()}
    columns[layout.key] = Column(name=layout.names[layout.key], kind="label")
    if layout.id is not None:
        columns[layout.id] = Column(name=layout.names[layout.id], kind="id")
    return tuple(columns[position] for position in sorted(columns))
