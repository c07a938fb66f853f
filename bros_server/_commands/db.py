"""`bros db`."""

from contextlib import closing

import typer

from bros_client.internal import AsJson, print_json

app = typer.Typer(no_args_is_help=True, help="Manage the database.")


@app.command()
def upgrade(as_json: AsJson = False) -> None:
    """Create the tables, or bring them to this release's schema."""
    from service.internal.backend import Database, load_settings
    from service.internal.backend import upgrade as upgrade_schema

    with closing(Database(load_settings().database)) as opened:
        schema = upgrade_schema(opened)
    if as_json:
        print_json({"schema": schema})
    else:
        print(f"The database has schema {schema}.")
