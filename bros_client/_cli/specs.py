"""Spec files, as the commands read them."""

from pathlib import Path
from typing import Any

import typer
from pydantic import ValidationError

from bros_client._cli.data_options import DataOptions
from bros_core import DataError, JobSpec
from bros_core.internal import Dataset, read_spec_file


def read_with_data(
    path: Path, train: Path | None, data: DataOptions
) -> tuple[JobSpec, Dataset | None]:
    """With data files on the command line, the spec need not name a dataset."""
    if train is None and data.given():
        raise typer.BadParameter("the other data options need it.", param_hint="--train")
    document = read_spec_file(path)
    if train is None:
        return validate(document), None
    if isinstance(dataset := document.get("dataset") or {}, dict):
        document["dataset"] = {**dataset, "id": "local"}
    return validate(document), data.read(train)


def validate(document: dict[str, Any]) -> JobSpec:
    try:
        return JobSpec.model_validate(document)
    except ValidationError as error:
        reasons = [f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors()]
        raise DataError("; ".join(reasons)) from error
