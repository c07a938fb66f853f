"""The options of every command that reads data, declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from bros_client._options import input_path
from bros_core import read_dataset
from bros_core.internal import Dataset, ReadOptions


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


def _option(field: str, *names: str, more: str = "", **settings: Any) -> Any:
    description = str(ReadOptions.model_fields[field].description).replace("`", "'")
    return typer.Option(*names, help=description + more, **settings)


_Repeated = list[str] | None
_EACH = " Give it once for each."


@dataclass(frozen=True)
class DataOptions:
    validation: Annotated[Path | None, input_path("Data whose labels you trust.")] = None
    test: Annotated[Path | None, input_path("Data to measure the result on.")] = None
    label_column: Annotated[str | None, _option("label_column", "--label", "--label-column")] = None
    id_column: Annotated[str | None, _option("id_column", "--id", "--id-column")] = None
    ignore_columns: Annotated[_Repeated, _option("ignore_columns", "--ignore", more=_EACH)] = None
    categorical_columns: Annotated[
        _Repeated, _option("categorical_columns", "--categorical", more=_EACH)
    ] = None
    text_columns: Annotated[_Repeated, _option("text_columns", "--text", more=_EACH)] = None
    number_columns: Annotated[_Repeated, _option("number_columns", "--number", more=_EACH)] = None
    header: Annotated[bool | None, _option("header", "--header/--no-header")] = None
    sheet: Annotated[str | None, _option("sheet")] = None
    encoding: Annotated[str | None, _option("encoding")] = None
    decimal: Annotated[Decimal | None, _option("decimal")] = None
    image_size: Annotated[int | None, _option("image_size")] = None
    rows: Annotated[bool | None, _option("rows", "--rows")] = None
    domain_column: Annotated[str | None, _option("domain_column", "--domain-column")] = None
    tokenizer: Annotated[Path | None, input_path("A tokenizer.json, for text.")] = None

    def given(self) -> dict[str, Any]:
        values = vars(self) | {"decimal": self.decimal and self.decimal.value}
        return {name: value for name, value in values.items() if value not in (None, [])}

    def read(self, train: Path) -> Dataset:
        return read_dataset(train, **self.given())


def with_data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's keyword `data` with an option for each field. Typer has no groups."""
    parameters = []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name != "data":
            parameters.append(parameter)
            continue
        for field in fields(DataOptions):
            parameters.append(
                parameter.replace(name=field.name, annotation=field.type, default=None)
            )

    @wraps(command)
    def gathering(**arguments: Any) -> None:
        data = DataOptions(*(arguments.pop(field.name) for field in fields(DataOptions)))
        command(data=data, **arguments)

    gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathering
