"""Arguments and options that several commands take."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from bros_client._writing import check_format


def input_path(description: str) -> Any:
    return typer.Option(exists=True, help=description)


def check_writable(path: Path | None) -> Path | None:
    if path and not path.exists() and not os.access(f"{path.parent}/", os.W_OK):
        raise typer.BadParameter(f"The folder {str(path.parent)!r} is missing or read-only.")
    return path


def output_file(description: str, *names: str) -> Any:
    """A file that is checked now, not after the work that fills it."""
    return typer.Option(
        *names, dir_okay=False, writable=True, callback=check_writable, help=description
    )


def table_file(description: str, *names: str) -> Any:
    """One that is written in the format that its name says."""

    def check(path: Path | None) -> Path | None:
        check_format(path)
        return check_writable(path)

    return typer.Option(*names, dir_okay=False, writable=True, callback=check, help=description)


Url = Annotated[str, typer.Option(envvar="BROS_URL", help="The server's address.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Output = Annotated[
    Path | None, output_file("Write here, not to standard output.", "--output", "-o")
]
TableOutput = Annotated[
    Path | None, table_file("Write here, not to standard output.", "--output", "-o")
]
SpecFile = Annotated[
    Path, typer.Argument(exists=True, dir_okay=False, help="The spec, as YAML or JSON.")
]
AlwaysJson = Annotated[
    bool, typer.Option("--json", help="Print JSON, as this command does by default.")
]
ReportTo = Annotated[
    list[str] | None, typer.Option(help="Send the metrics to tensorboard, mlflow or wandb.")
]
JobId = Annotated[str, typer.Argument(help="From `bros submit` or `bros jobs list`.")]
Wait = Annotated[bool, typer.Option("--wait", help="Wait, then print the result.")]
IdempotencyKey = Annotated[
    str | None, typer.Option(help="Repeating the command with this key creates nothing new.")
]
Train = Annotated[Path | None, input_path("Training data, in place of the spec's dataset.id.")]
TrainArgument = Annotated[
    Path,
    typer.Argument(exists=True, help="A table, an .npz file, an archive, a folder or JSON Lines."),
]
