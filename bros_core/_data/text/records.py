"""The objects of a JSON Lines, JSON or Parquet file."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from bros_core._data.base import limits
from bros_core._data.files.decoding import read_lines
from bros_core._data.files.source import Source
from bros_core._data.tables.parquet import parquet_objects
from bros_core._errors import DataError

FORM = 'Write one object on each line, such as {"text": "...", "domain": "news"}.'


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
    if kind == "parquet":
        return _numbered(parquet_objects(source))
    lines = read_lines(source.path.open("rb"), source.options.encoding, source.note, kind == "json")
    if kind == "jsonl":
        return json_lines(lines)
    if source.path.stat().st_size > limits.MAX_MEMBER_BYTES:
        size = limits.MAX_MEMBER_BYTES >> 20
        raise DataError(f"a JSON array may have {size} MiB. Convert it to lines: jq -c '.[]'.")
    return _numbered(_decoded("".join(lines), 1))


def json_lines(lines: Iterable[str]) -> Iterator[Record]:
    for number, line in enumerate(lines, 1):
        if content := line.strip():
            if not isinstance(fields := _decoded(line.rstrip(), number), JsonObject):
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
        if not isinstance(each, dict):
            raise DataError(f"row {number} is not a JSON object.")
        line = json.dumps(each, ensure_ascii=False, default=str)
        yield Record(f"row {number}", JsonObject(getattr(each, "pairs", each.items())), line)
