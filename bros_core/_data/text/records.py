"""The objects of a JSON Lines, JSON, Parquet, Arrow or CSV file, one at a time."""

import json
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import islice
from typing import Any, NamedTuple

from bros_core._data.base import limits
from bros_core._data.files.decoding import as_text, choose_encoding, is_plain, read_lines
from bros_core._data.files.source import Source
from bros_core._data.text.csv_rows import csv_objects
from bros_core._data.text.forms import is_one_sample
from bros_core._errors import DataError

FORM = 'Write one object on each line, such as {"text": "...", "domain": "news"}.'
_STRETCH = 2**20
_SPACE, _AFTER_ITEM = re.compile(r"\s*"), re.compile(r"\s*([,\]])")


class JsonObject(dict[str, Any]):
    def __init__(self, pairs: Iterable[tuple[str, Any]]) -> None:
        self.pairs = list(pairs)
        """With any repeated keys still in it."""
        super().__init__(self.pairs)


class Record(NamedTuple):
    place: str
    fields: JsonObject
    line: str
    """As one line of JSON: the file's own, if it has lines."""


def read_records(source: Source, kind: str) -> Iterator[Record]:
    if kind in ("parquet", "arrow"):
        return _numbered(_typed_objects(source, kind))
    if kind == "jsonl" and (records := _in_one_object(source)) is not None:
        return _numbered(records)
    if kind == "jsonl":
        return json_lines(_lines(source, any_length=False))
    if kind == "csv":
        return _numbered(csv_objects(source))
    if source.path.stat().st_size > limits.IN_MEMORY_BYTES:
        return _numbered(_array_items(source))
    return _numbered(_decoded("".join(_lines(source)), 1))


def _lines(source: Source, any_length: bool = True) -> Generator[str, None, None]:
    return read_lines(source.path.open("rb"), source.options.encoding, source.note, any_length)


def _array_items(source: Source) -> Iterator[Any]:
    with source.path.open("rb") as file:
        text = as_text(file, choose_encoding(file, source.options.encoding, source.note))
        held, at, number = text.read(_STRETCH).lstrip("\ufeff \t\n")[1:], 0, 1
        while True:
            try:
                item, end = _DECODER.raw_decode(held, _SPACE.match(held, at).end())  # type: ignore[union-attr]
                after = _AFTER_ITEM.match(held, end)
            except (ValueError, RecursionError):
                after = None
            if after:
                if not is_plain(held[at:end].replace("\ufeff", "")):
                    raise DataError(f"row {number} is not valid text. Save the file as UTF-8.")
                yield item
                if after[1] == "]" and (held[after.end() :] + text.read(_STRETCH)).strip():
                    raise DataError(f"the array ends after row {number}, but the file does not.")
                if after[1] == "]":
                    return
                at, number = after.end(), number + 1
            elif len(held) - at <= limits.MAX_LINE_LENGTH and (more := text.read(_STRETCH)):
                held, at = held[at:] + more, 0
            else:
                raise DataError(f"row {number} is not valid JSON, is cut short or is too long.")


def _typed_objects(source: Source, kind: str) -> Iterator[dict[str, Any]]:
    from bros_core._data.files.arrow import ArrowFile, undamaged

    with ExitStack() as stack, undamaged():
        for batch in ArrowFile(source, kind, stack).batches(64):
            yield from batch.to_pylist()


def _in_one_object(source: Source) -> Iterable[Any] | None:
    """The rows of a file that is one object, as pandas and web services write them."""
    if source.path.stat().st_size > limits.MAX_MEMBER_BYTES:
        return None
    try:
        with closing(_lines(source)) as lines:
            first = list(islice(filter(str.strip, lines), 2))
            closed = first[1:] and first[0].rstrip().endswith(("}", "null"))
            if closed and first[1].lstrip().startswith(("{", "null")):
                return None
            whole = json.loads("".join([*first, *lines]))
    except (ValueError, RecursionError):
        return None
    values = list(whole.values()) if isinstance(whole, dict) else []
    lists = [value for value in values if isinstance(value, list)]
    match whole:
        case {"columns": list(names), "data": [list(), *_] as rows} if {*map(type, rows)} == {list}:
            return (dict(zip(map(str, names), row, strict=False)) for row in rows)
        case {"messages": _} | {"conversations": _} | {"prompt": [dict(), *_]} | {"text": str()}:
            return None
        case {"input_ids": [int(), *_]} | {"data": dict(), "annotations": list()}:
            return None
        case dict() if is_one_sample(whole):
            return None
    if len(lists) == 1 and lists[0] and isinstance(lists[0][0], dict):
        return lists[0]
    if len(values) > 1 and len(lists) == len(values) and len(set(map(len, lists))) == 1:
        return (dict(zip(whole, row, strict=True)) for row in zip(*lists, strict=True))
    if len(values) > 1 and all(isinstance(value, dict) for value in values):
        # By columns, the inner keys are the rows. By index, the outer ones are.
        if not all(map(str.isdigit, values[0])) and len(values[0]) <= len(values):
            return values
        return ({name: column.get(row) for name, column in whole.items()} for row in values[0])
    return None


def json_lines(lines: Iterable[str]) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if content := line.strip():
            fields = JsonObject(()) if content == "null" else _decoded(line.rstrip(), number)
            if not isinstance(fields, JsonObject):
                raise DataError(f"line {number} is not a JSON object. {FORM}")
            yield Record(f"line {number}", fields, content)


_DECODER = json.JSONDecoder(object_pairs_hook=JsonObject)


def _decoded(text: str, line: int) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        place = f"line {line + error.lineno - 1}, column {error.colno}"
        raise DataError(f"{place} is not valid JSON ({error.msg}). {FORM}") from None
    except (ValueError, RecursionError):
        raise DataError(f"line {line} has too long a number or too deep a nesting.") from None


def _numbered(objects: Iterable[Any]) -> Iterator[Record]:
    for number, each in enumerate(objects, 1):
        if not isinstance(each := {} if each is None else each, dict):
            raise DataError(f"row {number} is not a JSON object.")
        line = json.dumps(each, ensure_ascii=False, default=str)
        yield Record(f"row {number}", JsonObject(getattr(each, "pairs", each.items())), line)
