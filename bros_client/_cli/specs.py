"""Spec files, as the commands read them."""

import json
from pathlib import Path
from typing import Any

import typer
from pydantic import ValidationError

from bros_core import DataError, JobSpec
from bros_core._data import Dataset, read_dataset, read_spec_file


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


def read_with_data(
    path: Path,
    train: Path | None,
    validation: Path | None,
    test: Path | None,
    tokenizer: Path | None,
    label_column: str | None,
    id_column: str | None,
) -> tuple[JobSpec, Dataset | None]:
    """With data files on the command line, the spec need not name a dataset."""
    columns = {"label_column": label_column, "id_column": id_column}
    if train is None and any([validation, test, tokenizer, *columns.values()]):
        raise typer.BadParameter("the other data options need it.", param_hint="--train")
    document = read_spec_file(path)
    if train is None:
        return _validate(document), None
    if isinstance(dataset := document.get("dataset") or {}, dict):
        document["dataset"] = {**dataset, "id": "local"}
    return _validate(document), read_dataset(
        train, validation, test, tokenizer=tokenizer, **columns
    )


def _validate(document: dict[str, Any]) -> JobSpec:
    try:
        return JobSpec.model_validate(document)
    except ValidationError as error:
        reasons = [f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
        raise DataError("; ".join(reasons)) from error
