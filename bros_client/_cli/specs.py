"""Spec files, as the commands read them."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bros_core import DataError, JobSpec
from bros_core._data import read_spec_file


def read_for_server(path: Path) -> dict[str, Any]:
    """The spec as written. The server validates it, since it may be another release."""
    document = read_spec_file(path)
    try:
        json.dumps(document, allow_nan=False, ensure_ascii=False).encode()
    except (TypeError, ValueError) as error:
        # No valid spec has a date or a NaN, and validation names the field that does.
        _validate(document)
        raise DataError(f"{path} holds a value that JSON cannot: {error}") from error
    return document


def read_for_run(path: Path, *, own_data: bool) -> JobSpec:
    """With data files on the command line, the spec need not name a dataset."""
    document = read_spec_file(path)
    if own_data and isinstance(dataset := document.get("dataset") or {}, dict):
        document["dataset"] = {**dataset, "id": "local"}
    return _validate(document)


def _validate(document: dict[str, Any]) -> JobSpec:
    try:
        return JobSpec.model_validate(document)
    except ValidationError as error:
        reasons = [f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
        raise DataError("; ".join(reasons)) from error
