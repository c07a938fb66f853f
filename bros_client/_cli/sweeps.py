"""`bros sweep` and `bros sweeps`."""

from typing import Annotated

import typer

from bros_client import _options as options
from bros_client._http import Client
from bros_client._options import AsJson, Url
from bros_client._output import note, print_done, print_json, print_owned, print_table
from bros_client._sweeps import require_winner
from bros_client._transport import DEFAULT_URL, Json
from bros_client._waiting import await_sweep
from bros_core.internal import read_spec_file

app = typer.Typer(no_args_is_help=True, help="Inspect, cancel and delete sweeps.")

SweepId = Annotated[str, typer.Argument(help="From `bros sweep` or `bros sweeps list`.")]


def sweep(
    spec: options.SpecFile,
    wait: options.Wait = False,
    idempotency_key: options.IdempotencyKey = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
) -> None:
    """Run a grid or a search of jobs on a server, and rank them.

    \b
    The spec has a job, and the fields to vary:
        job: {task: data_cleaning, dataset: {id: digits}}
        parameters: {solver: [bros, none], stepsizes.lower: [0.1, 0.3]}
    """
    with Client(url) as client:
        started = client.submit_sweep(read_spec_file(spec), idempotency_key)
        if not wait:
            _print(started, client.trials(started["id"]), as_json)
            return
        note(f"Started sweep {started['id']}. Ctrl-C stops the waiting, not the sweep.")
        ended, trials = await_sweep(client, started["id"]), client.trials(started["id"])
    _print(ended, trials, as_json)
    require_winner(ended, trials)


@app.command("list")
def list_sweeps(as_json: AsJson = False, url: Url = DEFAULT_URL) -> None:
    """List sweeps, newest first."""
    with Client(url) as client:
        sweeps = list(client.sweeps())
    if as_json:
        print_json(sweeps)
        return
    print_owned(["id", "state", "trials", "over", "started (UTC)"], sweeps, _row)


def _row(sweep: Json) -> list[object]:
    over = ", ".join(sweep["spec"]["parameters"])
    return [sweep["id"], sweep["state"], sweep["planned"], over, sweep["created_at"][:16]]


@app.command()
def show(sweep_id: SweepId, as_json: AsJson = False, url: Url = DEFAULT_URL) -> None:
    """Print a sweep's trials, best first."""
    with Client(url) as client:
        _print(client.sweep(sweep_id), client.trials(sweep_id), as_json)


@app.command()
def cancel(sweep_id: SweepId, as_json: AsJson = False, url: Url = DEFAULT_URL) -> None:
    """Cancel a sweep, with its running trials."""
    with Client(url) as client:
        _print(client.cancel_sweep(sweep_id), client.trials(sweep_id), as_json)


@app.command()
def delete(sweep_id: SweepId, as_json: AsJson = False, url: Url = DEFAULT_URL) -> None:
    """Delete a sweep that has ended. Its jobs are kept."""
    with Client(url) as client:
        client.delete_sweep(sweep_id)
    print_done("deleted", "sweep", sweep_id, as_json)


def _print(sweep: Json, trials: list[Json], as_json: bool) -> None:
    if as_json:
        print_json(sweep | {"trials": trials})
        return
    print(f"Sweep {sweep['id']}, of {sweep['planned']} trials: {sweep['state']}.")
    paths = list(sweep["spec"]["parameters"])
    figures = ["validation_loss", *(["mean_over_seeds"] if "seed" in paths else [])]

    def row(trial: Json) -> list[object]:
        values = [*map(trial["parameters"].get, paths), *map(trial.get, figures)]
        memory = trial["peak_memory_bytes"]
        costs = [f"{memory / 2**20:.0f}", f"{trial['seconds']:.1f}"] if memory else ["", ""]
        shown = (f"{value:.4g}" if isinstance(value, float) else value for value in values)
        return [*shown, trial["state"], *costs, trial["job_id"]]

    if trials:
        print_table([*paths, *figures, "state", "MiB", "seconds", "job"], map(row, trials))
