"""Arguments and options that several commands take."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_PORT = 8000
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"


def _input_file(description: str) -> Any:
    return typer.Option(exists=True, dir_okay=False, help=description)


def _check_writable(path: Path | None) -> Path | None:
    if path and not path.exists() and not os.access(f"{path.parent}/", os.W_OK):
        raise typer.BadParameter(f"The folder {str(path.parent)!r} is missing or read-only.")
    return path


def output_file(description: str, *names: str) -> Any:
    """A file that is checked now, not after the work that fills it."""
    return typer.Option(
        *names, dir_okay=False, writable=True, callback=_check_writable, help=description
    )


Url = Annotated[str, typer.Option(envvar="BROS_URL", help="The server's address.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Output = Annotated[
    Path | None, output_file("Write here, not to standard output.", "--output", "-o")
]
SpecFile = Annotated[
    Path, typer.Argument(exists=True, dir_okay=False, help="The job's spec, as YAML or JSON.")
]
Train = Annotated[Path | None, _input_file("Training data, in place of the spec's dataset.id.")]
Validation = Annotated[Path | None, _input_file("Clean validation data.")]
Test = Annotated[Path | None, _input_file("Test data.")]
Tokenizer = Annotated[Path | None, _input_file("A tokenizer.json, for text.")]
LabelColumn = Annotated[str | None, typer.Option(help="The table's column of labels.")]
IdColumn = Annotated[str | None, typer.Option(help="The table's column of row ids.")]
