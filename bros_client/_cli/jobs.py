"""`bros submit` and `bros jobs`."""

import json
from collections.abc import Callable
from itertools import islice
from typing import Annotated

import typer

from bros_client import _options as options
from bros_client._http import Client
from bros_client._options import AlwaysJson, AsJson, JobId, Output, Url
from bros_client._output import note, plain, print_done, print_json, print_owned, write_bytes
from bros_client._transport import DEFAULT_URL, Json
from bros_client._waiting import await_result
from bros_client._writing import is_csv, write_table
from bros_core.internal import read_spec_file

app = typer.Typer(no_args_is_help=True, help="Inspect, steer, review and delete jobs.")


def submit(
    spec: options.SpecFile,
    wait: options.Wait = False,
    reviewed: Annotated[
        bool, typer.Option("--reviewed", help="Trust the dataset's reviewed rows.")
    ] = False,
    name: Annotated[str | None, typer.Option(help="What to call the job.")] = None,
    idempotency_key: options.IdempotencyKey = None,
    url: Url = DEFAULT_URL,
    _json: AlwaysJson = False,
) -> None:
    """Submit a job to a server, and print it."""
    # The server validates it, since it may be another release.
    document = read_spec_file(spec)
    if reviewed and isinstance(document.get("dataset"), dict):
        document["dataset"]["reviewed"] = True
    if name is not None:
        document["name"] = name
    with Client(url) as client:
        print_submitted(client, client.submit(document, idempotency_key), wait)


def print_submitted(client: Client, job: Json, wait: bool) -> None:
    if not wait:
        print_json(job)
        return
    note(f"Submitted job {job['id']}. Ctrl-C stops the waiting, not the job.")
    print_json({"id": job["id"], **await_result(client, job["id"], "Training")})


State = Annotated[str | None, typer.Option(help="Only jobs in this state.")]
Task = Annotated[str | None, typer.Option(help="Only jobs of this task.")]
Solver = Annotated[str | None, typer.Option(help="Only jobs with this solver.")]
Dataset = Annotated[str | None, typer.Option(help="Only jobs on this dataset.")]
Name = Annotated[str | None, typer.Option(help="Only jobs with this name.")]
Owner = Annotated[str | None, typer.Option(help="Only jobs of the key with this name.")]


@app.command("list")
def list_jobs(
    state: State = None,
    task: Task = None,
    solver: Solver = None,
    dataset: Dataset = None,
    name: Name = None,
    owner: Owner = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="The most jobs to list.")] = 50,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """List jobs, newest first."""
    filters = {"task": task, "solver": solver, "dataset_id": dataset, "name": name, "owner": owner}
    with Client(url) as client:
        jobs = list(islice(client.jobs(state, **filters), limit))
    if as_json:
        print_json(jobs)
        return
    headers = ["id", "state", "step", "task", "solver", "submitted (UTC)"]
    headers += ["name"] * any(job.get("name") for job in jobs)
    print_owned(headers, jobs, lambda job: _row(job)[: len(headers)])


def _row(job: Json) -> list[object]:
    spec = job["spec"]
    step = f"{job['step']}/{job['total_steps'] or spec['steps']}"
    state = job["state"] + ", stalled" * bool(job.get("stalled_since"))
    submitted = job["created_at"][:16]
    return [job["id"], state, step, spec["task"], spec["solver"], submitted, job.get("name")]


@app.command()
def cancel_all(
    state: State = None,
    task: Task = None,
    solver: Solver = None,
    dataset: Dataset = None,
    name: Name = None,
    owner: Owner = None,
    url: Url = DEFAULT_URL,
    _json: AlwaysJson = False,
) -> None:
    """Cancel the jobs that match all the filters, and print how many. Give at least one."""
    filters = {"task": task, "solver": solver, "dataset_id": dataset, "name": name, "owner": owner}
    with Client(url) as client:
        print_json(client.cancel_jobs(state=state, **filters))


def _printing(name: str, call: Callable[[Client, str], Json], description: str) -> None:
    def command(job_id: JobId, url: Url = DEFAULT_URL, _json: AlwaysJson = False) -> None:
        with Client(url) as client:
            print_json(call(client, job_id))

    app.command(name, help=description)(command)


_printing("show", Client.job, "Print a job: its state, progress, error and spec.")
_printing("result", Client.result, "Print a job's final metrics, peak memory and time.")
_printing("cancel", Client.cancel, "Cancel a job, and print it.")
_printing("pause", Client.pause, "Hold a job. A running one first writes a checkpoint.")
_printing("resume", Client.resume, "Queue a paused job again.")
_printing(
    "retry", Client.retry, "Queue a failed or cancelled job again, from its latest checkpoint."
)


@app.command()
def hyperparameters(
    job_id: JobId,
    output: options.TableOutput = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Write the table that a job has learned: as CSV, or as the name of --output says."""
    with Client(url) as client:
        if as_json:
            write_bytes([json.dumps(list(client.hyperparameters(job_id))).encode()], output)
        elif is_csv(output):
            write_bytes(client.hyperparameters_csv(job_id), output)
        else:
            columns = client.result(job_id)["hyperparameter_columns"]
            rows = ([row[name] for name in columns] for row in client.hyperparameters(job_id))
            write_table(columns, rows, output)


@app.command()
def artifact(
    job_id: JobId,
    name: Annotated[str, typer.Argument(help="Such as model.safetensors.")],
    output: Output = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Download one of the files that a job's result lists."""
    with Client(url) as client:
        write_bytes(client.artifact(job_id, name), output)


@app.command()
def logs(job_id: JobId, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Print a job's log."""
    with Client(url) as client:
        if as_json:
            print_json(list(client.logs(job_id)))
            return
        for line in client.logs(job_id):
            print(plain(f"{line['time'][:19]}Z {line['level']:7} {line['message']}"))


@app.command()
def delete(job_id: JobId, url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Delete a job, with its result and files."""
    with Client(url) as client:
        client.delete_job(job_id)
    print_done("deleted", "job", job_id, as_json)
