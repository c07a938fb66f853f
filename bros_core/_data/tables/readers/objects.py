"""JSON records as a table. A nested field is a column such as meta.source."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

from bros_core._data.base import limits
from bros_core._data.base.checks import UNSTORABLE, counted, listed, name_key
from bros_core._data.files.source import Source
from bros_core._data.tables import layout
from bros_core._data.tables.layout import Key, Row
from bros_core._data.tables.readers.annotations import KeyPath, annotated
from bros_core._data.tables.sheet import Sheet
from bros_core._data.text.records import read_records
from bros_core._errors import DataError, NoLabelColumnError

_DEEPEST, _PLAIN_RECORDS = 4, 100


def open_objects(kind: str, source: Source, key: Key, _: ExitStack) -> Sheet:
    if kind == "json" and source.path.stat().st_size > limits.MAX_MEMBER_BYTES:
        size = limits.MAX_MEMBER_BYTES >> 20
        raise DataError(f"a JSON array may have {size} MiB. Convert it to lines: jq -c '.[]'.")
    question = _question(source, kind, key)

    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        for place, fields, _ in read_records(source, kind):
            columns = _columns(fields, question, key.name)
            yield int(place.split()[-1]), {name: value for name, _, value in columns}

    written: dict[str, bool] = {}
    for count, (_line, fields) in enumerate(records()):
        for name, value in fields.items():
            written[name] = written.get(name, False) or isinstance(value, str)
        if len(written) > limits.MAX_COLUMNS:
            raise layout.too_wide()
        source.check_size(count, 8 * count * len(written))

    def rows() -> Iterator[Row]:
        for line, fields in records():
            cells = [cell_text(fields.get(name)) for name in written]
            if len(cells) == 1 or any(map(str.strip, cells)):
                yield line, cells

    typed = {place for place, is_text in enumerate(written.values()) if not is_text}
    columns = layout.named_columns(list(written), key, source.options)
    unit = "line" if kind == "jsonl" else "row"
    return Sheet(columns, rows, typed=typed, unit=unit, part=question or "")


def _question(source: Source, kind: str, key: Key) -> str | None:
    """In an annotation tool's export, the one whose answers are the key's column."""
    disputed: dict[str, list[str]] = {}
    wanted, is_data = name_key(key.name), False
    for number, (place, fields, _) in enumerate(read_records(source, kind)):
        if found := annotated(fields):
            is_data |= any(name_key(str(path[-1])) == wanted for path in found.data)
            for question, answer in found.answers.items():
                disputed.setdefault(question, []).extend([place] * bool(answer and answer.disputed))
        elif not disputed and number > _PLAIN_RECORDS:
            return None
    spellings = (str, "responses.{}".format, "{}.responses".format)
    named = [q for q in disputed if wanted in (name_key(spell(q)) for spell in spellings)]
    if not named and (key.alone or (key.given and is_data) or not disputed):
        return None
    if not named and (wanted != "label" or len(disputed) > 1):
        raise NoLabelColumnError(
            f"its records answer {listed(list(disputed))}. Set label_column to the question that "
            "has the labels.",
            [UNSTORABLE.sub("?", name[: limits.MAX_NAME_LENGTH]) for name in disputed][:200],
        )
    question = named[0] if named else next(iter(disputed))
    if others := [each for each in disputed if each != question]:
        source.note(f"left out the answers to {listed(others)}.")
    if places := disputed[question]:
        source.note(
            f"the annotators disagree on {counted(len(places), 'row')}, starting at {places[0]}. "
            "Label Studio's ground truth or first answer counts, and Argilla's majority."
        )
    return question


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


def column_paths(fields: dict[str, Any], question: str | None, column: str) -> list[KeyPath]:
    """The keys that lead to each place of a column's value in a record."""
    found = (
        paths for name, paths, _ in _columns(fields, question, column) if name.strip() == column
    )
    return [[], *found][-1]


def _columns(
    fields: dict[str, Any], question: str | None, key: str
) -> Iterator[tuple[str, list[KeyPath], Any]]:
    """Each one's name, its places and its value. The answer to `question` is named `key`."""
    found = annotated(fields)
    for path, value in found.data.items() if found else (((k,), v) for k, v in fields.items()):
        for inner, leaf in _leaves({str(path[-1]): value}):
            yield ".".join(inner), [(*path[:-1], *inner)], leaf
    if found and question and (answer := found.answers.get(question)):
        yield key, answer.paths, answer.value


def _leaves(
    fields: Mapping[str, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, value in fields.items():
        if isinstance(value, dict) and len(above) < _DEEPEST:
            yield from _leaves(value, (*above, name))
        else:
            yield (*above, name), value
