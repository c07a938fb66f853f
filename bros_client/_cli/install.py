"""Whether this is the full install or the client alone, which `client/pyproject.toml` builds."""

from pathlib import Path

import typer

from bros_core import BrosError

IS_FULL = Path(__file__).parents[2].name != "bros_light"


def needs_full(what: str) -> BrosError:
    return BrosError(
        f"{what} needs the full install, so run `pip install .` in a checkout of BROS."
    )


def add_absent(app: typer.Typer, name: str) -> None:
    """A command that says how to get it, whatever its arguments are."""

    def command() -> None:
        raise needs_full(f"`bros {name}`")

    anything = {"allow_extra_args": True, "ignore_unknown_options": True}
    app.command(
        name, help="Needs the full install.", add_help_option=False, context_settings=anything
    )(command)
