"""`bros datasets`."""

from typing import Annotated

import typer

from bros_client import _options as options
from bros_client._cli.data_options import DataOptions, with_data_options
from bros_client._http import Client
from bros_client._options import AlwaysJson, AsJson, Url
from bros_client._output import print_done, print_json, print_owned, print_table, warn
from bros_client._transport import DEFAULT_URL, Json

app = typer.Typer(no_args_is_help=True, help="Upload, inspect and delete datasets.")

_SPLITS = ("train", "validation", "test")
DatasetId = Annotated[str, typer.Argument(help="From an upload, or `bros datasets list`.")]


@app.command()
@with_data_options
def upload(
    train: options.TrainArgument,
    *,
    data: DataOptions,
    name: Annotated[str | None, typer.Option(help="By default, the file's name.")] = None,
    idempotency_key: options.IdempotencyKey = None,
    url: Url = DEFAULT_URL,
    _json: AlwaysJson = False,
) -> None:
    """Upload a dataset, and print its id and how it was read."""
    with Client(url) as client:
        dataset = client.upload(train, **data.given(), name=name, idempotency_key=idempotency_key)
    warn(dataset["summary"]["warnings"])
    print_json(dataset)


@app.command("list")
def list_datasets(as_json: options.AsJson = False, url: Url = DEFAULT_URL) -> None:
    """List the built-in datasets, then the uploads, newest first."""
    with Client(url) as client:
        datasets = list(client.datasets())
    if as_json:
        print_json(datasets)
        return
    print_owned(["id", "kind", *_SPLITS, "uploaded (UTC)", "name"], datasets, _row)


def _row(dataset: Json) -> list[object]:
    summary, uploaded = dataset["summary"], (dataset["created_at"] or "built in")[:16]
    rows = map(summary["rows"].get, _SPLITS)
    return [dataset["id"], summary["kind"], *rows, uploaded, dataset.get("name")]


@app.command()
def decisions(
    dataset_id: DatasetId,
    history: Annotated[
        bool, typer.Option("--history", help="Add the replaced and undone.")
    ] = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """List what reviewers have decided on a dataset's rows, newest first."""
    with Client(url) as client:
        print_decisions(list(client.decisions(dataset_id, history)), as_json)


@app.command()
def share(
    dataset_id: DatasetId,
    key: Annotated[str | None, typer.Argument(help="A key's name or id.")] = None,
    review: Annotated[bool, typer.Option("--review", help="Let it decide on rows too.")] = False,
    stop: Annotated[bool, typer.Option("--stop", help="End the share.")] = False,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Let another key see an upload and its jobs, and list the keys that may."""
    if key is None and (review or stop):
        raise typer.BadParameter("Name a key.")
    with Client(url) as client:
        if key is not None and stop:
            client.unshare(dataset_id, key)
        elif key is not None:
            client.share(dataset_id, key, review)
        shares = client.shares(dataset_id)
    if as_json:
        print_json(shares)
    else:
        rows = ([each["owner_name"], "review" if each["review"] else "read"] for each in shares)
        print_table(["shared with", "to"], rows)


def print_decisions(decided: list[Json], as_json: bool) -> None:
    if as_json:
        print_json(decided)
        return
    fields = ["index", "id", "action", "given_label", "label", "reviewer"]
    fields += ["ended", "ended_by"] * any(each.get("ended") for each in decided)
    print_table(
        [*(field.replace("_", " ") for field in fields), "decided (UTC)"],
        ([*map(each.get, fields), each["decided_at"][:16]] for each in decided),
    )


@app.command()
def show(dataset_id: DatasetId, url: Url = DEFAULT_URL, _json: AlwaysJson = False) -> None:
    """Print a dataset's summary."""
    with Client(url) as client:
        print_json(client.dataset(dataset_id))


@app.command()
def delete(dataset_id: DatasetId, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Delete an upload that no unfinished job uses."""
    with Client(url) as client:
        client.delete_dataset(dataset_id)
    print_done("deleted", "dataset", dataset_id, as_json)
