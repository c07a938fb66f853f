"""`bros keys`. It opens the database, so it runs where the server's settings are."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bros_client.internal import AsJson, note, output_file, print_done, print_json, print_table
from service.internal import Role

if TYPE_CHECKING:
    from service.internal.backend import Keys

app = typer.Typer(no_args_is_help=True, help="Create and revoke API keys.")


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Whose it is, or what it is for.")],
    role: Annotated[
        Role,
        typer.Option(
            help="member for a person: it changes and deletes only its own. metrics for "
            "Prometheus. read only reads, submit changes anyone's, and admin also deletes."
        ),
    ] = Role.SUBMIT,
    file: Annotated[
        Path | None, output_file("Write the key here, unless a valid one is there.")
    ] = None,
    as_json: AsJson = False,
    replaces: Annotated[
        str | None, typer.Option(help="The id of a key whose jobs and datasets it is to own too.")
    ] = None,
) -> None:
    """Create a key and print it. From then on, every request needs a key."""
    if not name.isprintable() or not 0 < len(name) <= 100:
        raise typer.BadParameter("use 1 to 100 printable characters.", param_hint="NAME")
    with _keys() as keys:
        if file and file.is_file():
            held = keys.find(file.read_text(errors="replace").strip())
            if held and not held.revoked_at and (held.name, held.role) == (name, role):
                note(f"The file already holds key {held.id}.")
                if as_json:
                    print_json(held.model_dump(mode="json"))
                return
        key, secret = keys.create(name, role, replaces=replaces)
    note(f"Created key {key.id}, with the role {role}. It cannot be shown again.")
    if file:
        with open(file, "w", opener=lambda path, flags: os.open(path, flags, 0o640)) as output:
            output.write(secret)
    if as_json:
        print_json(key.model_dump(mode="json") | ({} if file else {"secret": secret}))
    elif not file:
        print(secret)


@app.command("list")
def list_keys(as_json: AsJson = False) -> None:
    """List the keys, without their secrets."""
    with _keys() as keys:
        listed = [key.model_dump(mode="json") for key in keys.by_digest().values()]
    if as_json:
        print_json(listed)
    else:
        header = ["id", "name", "role", "created (UTC)", "revoked (UTC)", "owner"]
        print_table(header, (list(key.values()) for key in listed))


@app.command()
def revoke(
    key_id: Annotated[str, typer.Argument(help="From `bros keys list`.")],
    as_json: AsJson = False,
) -> None:
    """Revoke a key. Servers refuse it within a second."""
    with _keys() as keys:
        keys.revoke(key_id)
    print_done("revoked", "key", key_id, as_json)


@contextmanager
def _keys() -> Iterator["Keys"]:
    from service.internal.backend import acting_as, load_settings, open_store

    with open_store(load_settings().database) as store, acting_as("the bros command"):
        yield store.keys
