"""The server's subcommands. Each imports the server or torch only when it is run."""

import typer

from bros_server._commands import db, demo, doctor, keys, serve, worker


def add_commands(app: typer.Typer) -> None:
    """The `bros` command calls this if it finds this package installed."""
    for command in (demo.demo, serve.serve, worker.worker, doctor.doctor):
        app.command()(command)
    app.add_typer(keys.app, name="keys")
    app.add_typer(db.app, name="db")
