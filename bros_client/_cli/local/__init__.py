"""The subcommands that train or predict in this process. They need the full install."""

import typer

from bros_client._cli.local import clean, explain, inspect, mix, predict, run, select


def add_commands(app: typer.Typer) -> None:
    first = mix.mix, inspect.inspect, clean.clean, predict.predict
    for command in (*first, select.select, explain.explain, run.run):
        app.command()(command)
