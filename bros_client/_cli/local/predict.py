"""`bros predict`: a finished job's model, on new rows and on this machine."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from bros_client import _options as options
from bros_client._http import Client
from bros_client._output import note, print_json, warn, write_bytes
from bros_client._progress import progress_bar
from bros_client._transport import DEFAULT_URL, ClientError, Json
from bros_client._writing import write_table


def predict(
    model: Annotated[
        str, typer.Argument(metavar="JOB_OR_FOLDER", help="A job's id, or a folder of its files.")
    ],
    file: Annotated[Path, typer.Argument(exists=True, help="A table, an .npz file or images.")],
    output: options.TableOutput = None,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Add a column for each class.")
    ] = False,
    label: Annotated[str | None, typer.Option(help="The label column, if it is renamed.")] = None,
    id_column: Annotated[str | None, typer.Option("--id", help="The column of row ids.")] = None,
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="By default as in training.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1250.")] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="By default as in training.")
    ] = None,
    device: Annotated[str, typer.Option(help="cpu, cuda or cuda:N.")] = "auto",
    as_json: options.AsJson = False,
    url: options.Url = DEFAULT_URL,
) -> None:
    """Predict the labels of new rows with a finished job's model.

    \b
    The rows are read as the training rows were:
        bros predict JOB new.csv -o predicted.csv
    """
    _check_output(output, file, Path(model))
    from bros_core.internal import counted, training

    with _artifacts(model, url) as (folder, summary), progress_bar("Predicting") as show:
        found = training.predict(
            folder,
            file,
            probabilities=probabilities,
            label_column=label,
            id_column=id_column,
            header=header,
            sheet=sheet,
            encoding=encoding,
            decimal=decimal,
            device=device,
            summary=summary,
            on_progress=show,
        )
    columns, rows = list(found.table), zip(*found.table.values(), strict=True)
    if output or not as_json:
        write_table(columns, rows, output)
    warn(found.warnings)
    if as_json:
        table = str(output) if output else [dict(zip(columns, row, strict=True)) for row in rows]
        print_json(found.model_dump(exclude={"table"}) | {"table": table})
    if found.accuracy is not None:
        note(f"Accuracy is {found.accuracy:.1%} on {counted(found.labelled_rows, 'labelled row')}.")
    if output:
        note(f"Wrote {counted(len(found.table['index']), 'prediction')} to {output}.")


def _check_output(output: Path | None, file: Path, model: Path) -> None:
    if not (output and output.exists()):
        return
    places = {output.resolve(), output.parent.resolve() / output.name}
    if output.samefile(file) or any(place.is_relative_to(file.resolve()) for place in places):
        raise typer.BadParameter("it would replace the data.", param_hint="--output")
    if output.suffix in (".safetensors", ".zip") and output.resolve().parent == model.resolve():
        raise typer.BadParameter("it would replace the model.", param_hint="--output")


@contextmanager
def _artifacts(model: str, url: str) -> Iterator[tuple[Path, Json | None]]:
    """The folder, and the dataset's summary if a server still has it."""
    from bros_core.internal import training

    if Path(model).exists() or not model.isalnum():
        yield Path(model), None
        return
    with tempfile.TemporaryDirectory(prefix="bros-") as folder:
        with Client(url) as client:
            try:
                spec = client.job(model)["spec"]
            except ClientError as error:
                error.args = (f"{model!r} is not a folder, so it was taken for a job. {error}",)
                raise
            training.require_classifier(spec["task"])
            for name in (artifact["name"] for artifact in client.result(model)["artifacts"]):
                write_bytes(client.artifact(model, name), Path(folder, Path(name).name))
            # Only the files of an earlier release need it.
            summary = None
            with suppress(ClientError):
                summary = client.dataset(spec["dataset"]["id"])["summary"]
        yield Path(folder), summary
