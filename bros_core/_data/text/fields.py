"""A row's fields, found by their names as they are compared."""

import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from bros_core._data.base.checks import name_key, quoted
from bros_core._errors import DataError

key_of = lru_cache(4096)(name_key)
_DEEPEST = 8


def fields_of(record: Mapping[str, Any]) -> dict[str, Any]:
    # Exports of mixed sources give every row every field, with null in those it lacks.
    return {key_of(name): value for name, value in record.items() if value is not None}


def first_of(fields: Collection[str], names: Collection[str]) -> str | None:
    return next((name for name in names if name in fields), None)


def value_of(record: Mapping[str, Any], name: str) -> Any:
    """A name such as meta.source is that of a nested field."""
    fields, key = fields_of(record), key_of(name)
    outer, dot, inner = key.partition(".")
    if key in fields or not dot:
        return fields.get(key)
    within = parsed(fields.get(outer))
    return value_of(within, inner) if isinstance(within, dict) else None


def parsed(value: Any) -> Any:
    """A table's cell holds a list or an object as JSON text."""
    if isinstance(value, str) and value.lstrip()[:1] in ("[", "{"):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value


def text_in(value: Any, name: str) -> str:
    if isinstance(value, list | dict):
        raise DataError(f"{name} is a list or an object. Make it a string.")
    if not (text := str(value)).isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            raise DataError(f"{name} {quoted(text)} holds a lone surrogate. Remove it.") from None
    return text


def with_prose(fields: Mapping[str, Any], used: Collection[str]) -> Iterator[str]:
    """The other fields that hold more than an id, a date or a tag."""
    return (name for name, value in fields.items() if name not in used and _has_prose(value))


def _has_prose(value: Any, depth: int = 0) -> bool:
    if isinstance(value, str):
        # Chinese, Japanese and Thai are written without spaces.
        return len(value.split(None, 2)) > 2 or (len(value) > 20 and not value.isascii())
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return depth < _DEEPEST and any(_has_prose(each, depth + 1) for each in inner)
