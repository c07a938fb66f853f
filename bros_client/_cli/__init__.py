"""The `bros` command. Each subcommand imports the server or torch only if it needs them."""

import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bros_client._cli import audit, datasets, estimate, jobs, local, report, reviews, sweeps
from bros_client._cli.install import IS_FULL, add_placeholders, add_server_commands
from bros_client._output import note
from bros_core import BrosError
from bros_core.internal import defer_full_collections


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # Usage errors quote what the user typed, which is not markup.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


if IS_FULL:
    local.add_commands(app)
    add_server_commands(app)
for command in (estimate.estimate, jobs.submit, report.report, sweeps.sweep, audit.audit):
    app.command()(command)
for command in (reviews.review, reviews.decide, reviews.rerun, reviews.corrected):
    jobs.app.command()(command)
app.add_typer(jobs.app, name="jobs")
app.add_typer(datasets.app, name="datasets")
app.add_typer(sweeps.app, name="sweeps")
if not IS_FULL:
    add_placeholders(app)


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
    """Memory-efficient bilevel tuning. Start with `bros demo`, `bros mix` or `bros clean`."""


def main() -> None:
    defer_full_collections()
    # By default these signals end the process without stopping its servers or removing its files.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda received, _frame: sys.exit(128 + received))
    try:
        app(prog_name="bros")
    except (BrosError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(1)
