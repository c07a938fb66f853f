"""Reading the tables of a dataset together, so that a column means the same in each."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from bros_core._data.arrays.labelled import RawSplit
from bros_core._data.base.checks import listed, located
from bros_core._data.base.form import Notation
from bros_core._data.base.types import Column
from bros_core._data.files.source import Source
from bros_core._data.tables.body import Body
from bros_core._data.tables.plan import Plan, describe, dispensable, make_plan
from bros_core._data.tables.table import Table
from bros_core._data.tables.texts import Texts
from bros_core._errors import UnlabelledError


def read_tables(
    tables: Sequence[tuple[Source, str]], stack: ExitStack
) -> tuple[dict[str, RawSplit], tuple[Column, ...], dict[str, Notation]]:
    """The first table decides how each column is read."""
    plan: Plan = {}
    splits: dict[str, RawSplit] = {}
    texts: dict[str, Texts] = {}
    described: tuple[Column, ...] = ()
    notations: dict[str, Notation] = {}
    lacking: list[str] = []
    for source, kind in tables:
        with located(source.split):
            classes = splits["train"].labels.names if "train" in splits else ()
            try:
                body = Body(source, kind, stack, classes)
            except UnlabelledError:
                if not source.optional:
                    raise
                source.note("left out, since it has no labels.")
                continue
            if lacking := dispensable(body.sheet.layout, plan):
                source.note(f"it has no column {listed(lacking)}, so that is left out of train.")
                break
            table = Table(source, body, plan)
            plan = plan or make_plan(body.sheet.layout, source, table.profiles)
            splits[source.split] = table.encode(plan, body.labels, fill=not described)
            if not described:
                described, notations = describe(body.sheet.layout, plan), table.notations(plan)
            if keys := [key for key, each in plan.items() if each.column.kind == "text"]:
                texts[source.split] = Texts(source, body, keys)
    if lacking:
        ignored = {"ignore_columns": [*source.options.ignore_columns, *lacking]}
        options = source.options.model_copy(update=ignored)
        return read_tables([(replace(each, options=options), kind) for each, kind in tables], stack)
    width = max((each.width for each in texts.values()), default=0)
    for name, own in texts.items():
        content, split = own.array(width), splits[name]
        if name == "train":
            whole, spans = own.whole(width)
            split = replace(split, texts=whole, spans=spans)
        splits[name] = (
            replace(split, content=content) if split.columns else replace(split, x=content)
        )
    return splits, described, notations
