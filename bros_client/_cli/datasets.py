"""`bros datasets`."""

from pathlib import Path
from typing import Annotated

import typer

from bros_client._cli import options
from bros_client._cli.options import DEFAULT_URL, Url
from bros_client._cli.output import note, print_json, print_table
from bros_client._http import Client

app = typer.Typer(no_args_is_help=True, help="Upload, inspect and delete datasets.")


@app.command()
def upload(
    train: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="Training data.")],
    validation: options.Validation = None,
    test: options.Test = None,
    tokenizer: options.Tokenizer = None,
    label_column: options.LabelColumn = None,
    id_column: options.IdColumn = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Upload a dataset, and print its id and summary."""
    columns = {"label_column": label_column, "id_column": id_column}
    with Client(url) as client:
        dataset = client.upload(train, validation, test, tokenizer=tokenizer, **columns)
    for warning in dataset["summary"]["warnings"]:
        note(f"Warning: {warning}")
    print_json(dataset)


@app.command("list")
def list_datasets(as_json: options.AsJson = False, url: Url = DEFAULT_URL) -> None:
    """List the built-in datasets, then the uploads, newest first."""
    with Client(url) as client:
        datasets = list(client.datasets())
    if as_json:
        print_json(datasets)
        return
    splits = ("train", "validation", "test")
    print_table(
        ["id", "kind", *splits, "uploaded (UTC)"],
        (
            [
                dataset["id"],
                dataset["summary"]["kind"],
                *map(dataset["summary"]["rows"].get, splits),
                (dataset["created_at"] or "built in")[:16],
            ]
            for dataset in datasets
        ),
    )


@app.command()
def show(dataset_id: str, url: Url = DEFAULT_URL) -> None:
    """Print a dataset's summary."""
    with Client(url) as client:
        print_json(client.dataset(dataset_id))


@app.command()
def delete(dataset_id: str, url: Url = DEFAULT_URL) -> None:
    """Delete an upload that no unfinished job uses."""
    with Client(url) as client:
        client.delete_dataset(dataset_id)
    note(f"Deleted dataset {dataset_id}.")
