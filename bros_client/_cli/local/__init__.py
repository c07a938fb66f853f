"""The subcommands that train or predict in this process. They need the full install."""

import typer

from bros_client._cli.local import clean, explain, predict, run, select


def add_commands(app: typer.Typer) -> None:
    for command in (clean.clean, predict.predict, select.select, explain.explain, run.run):
        app.command()(command)
