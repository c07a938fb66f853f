"""Checks on a request's content that hold whatever the transport."""

import math

from bros_core import SpecError
from bros_core.internal import storable

MAX_BYTES = 64 * 1024
MAX_DEPTH = 16


class TooDeepError(SpecError):
    def __init__(self) -> None:
        super().__init__("body", f"The JSON is nested more than {MAX_DEPTH} levels deep.")


def check_document(value: object, path: tuple[str, ...] = ()) -> None:
    """Refuse what either database could not store."""
    if len(path) > MAX_DEPTH:
        raise TooDeepError
    match value:
        case float() if not math.isfinite(value):
            raise SpecError(".".join(path) or "body", "Input should be a finite number")
        case str() if storable(value) != value:
            raise SpecError(".".join(path) or "body", "Text cannot hold NUL or a lone surrogate")
        case list():
            for index, item in enumerate(value):
                check_document(item, (*path, str(index)))
        case dict():
            for key, item in value.items():
                check_document(key, (*path, key[:100]))
                check_document(item, (*path, key[:100]))
