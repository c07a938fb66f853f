"""Whether this is the full install or the client alone, which `client/pyproject.toml` builds."""

from importlib.util import find_spec
from pkgutil import resolve_name

import typer

from bros_core import BrosError

# An uninstall can leave an empty folder, which Python takes for a package with no origin.
IS_FULL = bool((_server := find_spec("bros_server")) and _server.origin)
_FULL_ONLY = "mix inspect clean predict select explain run demo serve worker doctor keys db"


def needs_full(what: str) -> BrosError:
    return BrosError(
        f"{what} needs the full install, so run `pip install .` in a checkout of BROS."
    )


def add_server_commands(app: typer.Typer) -> None:
    """The server plugs its subcommands in. It is named and not imported, as it depends on this."""
    resolve_name("bros_server._commands:add_commands")(app)


def add_placeholders(app: typer.Typer) -> None:
    """Each subcommand that the client lacks says how to get it, whatever its arguments are."""
    for name in _FULL_ONLY.split():
        _add_placeholder(app, name)


def _add_placeholder(app: typer.Typer, name: str) -> None:
    def command() -> None:
        raise needs_full(f"`bros {name}`")

    anything = {"allow_extra_args": True, "ignore_unknown_options": True}
    app.command(
        name, help="Needs the full install.", add_help_option=False, context_settings=anything
    )(command)
