"""The `bros` command. Each subcommand imports the server or torch only if it needs them."""

import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bros_client._cli import clean, datasets, demo, estimate, jobs, keys, processes, run, sweeps
from bros_client._cli import doctor, select
from bros_client._output import note
from bros_core import BrosError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # Usage errors quote what the user typed, which is not markup.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    clean.clean,
    select.select,
    demo.demo,
    processes.serve,
    processes.worker,
    run.run,
    estimate.estimate,
    jobs.submit,
    sweeps.sweep,
    doctor.doctor,
):
    app.command()(command)
app.add_typer(jobs.app, name="jobs")
app.add_typer(datasets.app, name="datasets")
app.add_typer(sweeps.app, name="sweeps")
app.add_typer(keys.app, name="keys")
app.add_typer(processes.database, name="db")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("bros"))
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Memory-efficient bilevel tuning. Start with `bros demo`, or `bros clean` on your data."""


def main() -> None:
    # By default these signals end the process without stopping its servers or removing its files.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda received, _frame: sys.exit(128 + received))
    try:
        app(prog_name="bros")
    except (BrosError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(1)
