"""The `bros` command. Each subcommand imports the server or torch only if it needs them."""

import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bros_client._cli import audit, datasets, estimate, jobs, reviews, sweeps
from bros_client._cli.install import IS_FULL, add_absent
from bros_client._output import note
from bros_core import BrosError

_LOCAL = ("clean", "predict", "select", "demo", "serve", "worker", "run", "doctor", "keys", "db")

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # Usage errors quote what the user typed, which is not markup.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _add_local_commands() -> None:
    """The modules of these may import whatever the full install has."""
    from bros_client._cli import clean, demo, doctor, keys, predict, processes, run, select

    for command in (
        clean.clean,
        predict.predict,
        select.select,
        demo.demo,
        processes.serve,
        processes.worker,
        run.run,
        doctor.doctor,
    ):
        app.command()(command)
    app.add_typer(keys.app, name="keys")
    app.add_typer(processes.database, name="db")


if IS_FULL:
    _add_local_commands()
for command in (estimate.estimate, jobs.submit, sweeps.sweep, audit.audit):
    app.command()(command)
for command in (reviews.review, reviews.decide, reviews.rerun, reviews.corrected):
    jobs.app.command()(command)
app.add_typer(jobs.app, name="jobs")
app.add_typer(datasets.app, name="datasets")
app.add_typer(sweeps.app, name="sweeps")
if not IS_FULL:
    for name in _LOCAL:
        add_absent(app, name)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("bros" if IS_FULL else "bros-client"))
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
