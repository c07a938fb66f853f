"""`bros submit` and `bros jobs`."""

from itertools import islice
from typing import Annotated

import typer

from bros_client._cli.options import DEFAULT_URL, AsJson, Output, SpecFile, Url
from bros_client._cli.output import note, plain, print_json, print_table, progress_bar, write_bytes
from bros_client._cli.specs import read_for_server
from bros_client._http import Client, Json

app = typer.Typer(no_args_is_help=True, help="Inspect, steer and delete jobs.")


def submit(
    spec: SpecFile,
    wait: Annotated[bool, typer.Option("--wait", help="Wait, then print the result.")] = False,
    idempotency_key: Annotated[
        str | None, typer.Option(help="Submitting again with this key gives the same job.")
    ] = None,
    url: Url = DEFAULT_URL,
) -> None:
    """Submit a job to a server, and print it."""
    with Client(url) as client:
        job = client.submit(read_for_server(spec), idempotency_key)
        if not wait:
            print_json(job)
            return
        note(f"Submitted job {job['id']}. Ctrl-C stops the waiting, not the job.")
        print_json({"id": job["id"], **await_result(client, job["id"], "Training")})


def await_result(client: Client, job_id: str, label: str) -> Json:
    told = set()

    def update(job: Json) -> None:
        show(job["step"], job["total_steps"])
        reason = job.get("waiting_reason") or ""
        if reason.startswith("No ") and reason not in told:
            told.add(reason)
            note(f"Waiting: {reason}")

    with progress_bar(label) as show:
        client.wait(job_id, update)
    result = client.result(job_id)
    for warning in result["warnings"]:
        note(f"Warning: {warning}")
    return result


@app.command("list")
def list_jobs(
    state: Annotated[str | None, typer.Option(help="Only jobs in this state.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="The most jobs to list.")] = 50,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """List jobs, newest first."""
    with Client(url) as client:
        jobs = list(islice(client.jobs(state), limit))
    if as_json:
        print_json(jobs)
    else:
        print_table(["id", "state", "step", "task", "solver", "submitted (UTC)"], map(_row, jobs))


def _row(job: Json) -> list[object]:
    spec = job["spec"]
    step = f"{job['step']}/{job['total_steps'] or spec['steps']}"
    return [job["id"], job["state"], step, spec["task"], spec["solver"], job["created_at"][:16]]


@app.command()
def show(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Print a job: its state, progress, error and spec."""
    with Client(url) as client:
        print_json(client.job(job_id))


@app.command()
def result(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Print a job's final metrics, peak memory and time."""
    with Client(url) as client:
        print_json(client.result(job_id))


@app.command()
def hyperparameters(job_id: str, output: Output = None, url: Url = DEFAULT_URL) -> None:
    """Write the table that a job has learned, as CSV."""
    with Client(url) as client:
        write_bytes(client.hyperparameters_csv(job_id), output)


@app.command()
def artifact(job_id: str, name: str, output: Output = None, url: Url = DEFAULT_URL) -> None:
    """Download one of the files that a job's result lists."""
    with Client(url) as client:
        write_bytes(client.artifact(job_id, name), output)


@app.command()
def logs(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Print a job's log."""
    with Client(url) as client:
        for line in client.logs(job_id):
            print(plain(f"{line['time'][:19]}Z {line['level']:7} {line['message']}"))


@app.command()
def cancel(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Cancel a job, and print it."""
    with Client(url) as client:
        print_json(client.cancel(job_id))


@app.command()
def pause(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Hold a job. A running one first writes a checkpoint."""
    with Client(url) as client:
        print_json(client.pause(job_id))


@app.command()
def resume(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Queue a paused job again."""
    with Client(url) as client:
        print_json(client.resume(job_id))


@app.command()
def retry(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Queue a failed or cancelled job again, from its latest checkpoint."""
    with Client(url) as client:
        print_json(client.retry(job_id))


@app.command()
def delete(job_id: str, url: Url = DEFAULT_URL) -> None:
    """Delete a job, with its result and files."""
    with Client(url) as client:
        client.delete_job(job_id)
    note(f"Deleted job {job_id}.")
