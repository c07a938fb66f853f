"""JSON records as a table. A nested field is a column such as meta.source."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

from bros_core._data.base import limits
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Row
from bros_core._data.tables.sheet import Sheet
from bros_core._data.text.records import read_records

_DEEPEST = 4


def open_objects(kind: str, source: Source, _: ExitStack) -> Sheet:
    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        for place, fields, _ in read_records(source, kind):
            yield int(place.split()[-1]), dict(_flat(_from_label_studio(fields)))

    written: dict[str, bool] = {}
    for count, (_line, fields) in enumerate(records()):
        for name, value in fields.items():
            written[name] = written.get(name, False) or isinstance(value, str)
        if len(written) > limits.MAX_COLUMNS:
            raise layout.too_wide()
        source.check_size(count, 8 * count * len(written))

    def rows() -> Iterator[Row]:
        for line, fields in records():
            if any(map(str.strip, cells := [cell_text(fields.get(name)) for name in written])):
                yield line, cells

    typed = {place for place, is_text in enumerate(written.values()) if not is_text}
    columns = layout.named_columns(list(written), source.options)
    return Sheet(columns, rows, typed=typed, unit="line" if kind == "jsonl" else "row")


def cell_text(value: Any) -> str:
    """Numbers in a list are a vector, names are joined by semicolons, and a chat is its turns."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, dict):
        said = next((value[key] for key in ("content", "value", "text") if key in value), None)
        return said if isinstance(said, str) else json.dumps(value, default=str)
    if not isinstance(value, list):
        return "" if value is None else str(value)
    if len(value) > 1 and all(type(item) in (int, float) for item in value):
        return str(value)
    parts = (json.dumps(v, default=str) if isinstance(v, list) else cell_text(v) for v in value)
    return (";" if all(isinstance(item, str) for item in value) else "\n").join(parts)


def column_path(fields: dict[str, Any], column: str) -> tuple[str | int, ...]:
    """The keys that lead to a column's value in a record. Empty if it has none."""
    task = _from_label_studio(fields)
    paths = [path for path, _ in _leaves(task) if ".".join(path).strip() == column]
    if not paths or task is fields:
        return paths[-1] if paths else ()
    if paths[-1] == ("label",) and "label" in _from_label_studio(fields | {"data": {}}):
        return "annotations", 0, "result", 0, "value", "choices"
    return ("data", *paths[-1]) if paths[-1][0] in fields["data"] else paths[-1]


def _flat(fields: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    return ((".".join(path), value) for path, value in _leaves(fields))


def _leaves(
    fields: Mapping[str, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in fields.items():
        if isinstance(value, dict) and len(above) < _DEEPEST:
            yield from _leaves(value, (*above, name))
        else:
            yield (*above, name), value


def _from_label_studio(fields: dict[str, Any]) -> dict[str, Any]:
    """Its export has a task's data, and the choices of each annotation. The first one counts."""
    match fields:
        case {
            "data": dict(data),
            "annotations": [{"result": [{"value": {"choices": label}}, *_]}, *_],
        }:
            return {"id": fields.get("id")} | data | {"label": label}
        case {"data": dict(data), "annotations": list()}:
            return {"id": fields.get("id")} | data
    return fields
