"""`bros doctor`: tries an installation, and prints a report that a user can pass on."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from bros_client.internal import AsJson, plain, print_json
from bros_core import BrosError, JobSpec

Checks = Callable[[], Iterable[tuple[str, Callable[[], str]]]]


def _parse_device(text: str) -> str:
    if not re.fullmatch(JobSpec.model_fields["device"].metadata[0].pattern, text):
        raise typer.BadParameter("give auto, cpu, cuda or cuda:N.")
    return text


def doctor(
    device: Annotated[
        str, typer.Option(parser=_parse_device, metavar="NAME", help="auto, cpu, cuda or cuda:N.")
    ] = "auto",
    as_json: AsJson = False,
) -> None:
    """Check this installation: its device, derivatives, memory, database, storage and broker."""
    logging.getLogger("bros_core").setLevel(logging.ERROR)
    report = []
    for name, passed, found in _findings(device):
        report.append({"check": name, "passed": passed, "found": found})
        if not as_json:
            # At once, since a broken driver can end the process.
            print(f"{'ok' if passed else 'FAILED':8}{name:27}{plain(found)}", flush=True)
    if as_json:
        print_json(report)
    raise typer.Exit(0 if all(line["passed"] for line in report) else 1)


def _findings(device: str) -> Iterator[tuple[str, bool, str]]:
    yield "release", True, version("bros")
    groups: dict[str, Checks] = {"device": partial(_engine, device), "settings": _service}
    for group, checks in groups.items():
        try:
            for name, check in checks():
                try:
                    yield name, True, check()
                except Exception as error:
                    yield name, False, _cause(error)
        except Exception as error:
            yield group, False, _cause(error)


def _engine(device: str) -> Iterable[tuple[str, Callable[[], str]]]:
    from bros_core.internal.training import checks

    return checks(device)


def _service() -> Iterable[tuple[str, Callable[[], str]]]:
    from service.internal.server import checks

    return checks()


def _cause(error: Exception) -> str:
    text = str(error) if isinstance(error, BrosError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split()).replace(f"{Path.home()}/", "~/")[:1000]
