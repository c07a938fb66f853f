"""Results go to standard output; progress, notes and errors go to standard error."""

import json
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

# Labels, ids and logs come from users' files, and must not drive the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def plain(value: object) -> str:
    return _CONTROL.sub("?", "" if value is None else str(value))


def note(message: str) -> None:
    print(plain(message), file=sys.stderr)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))


def print_done(action: str, noun: str, item_id: str, as_json: bool) -> None:
    """For a command that has nothing else to show."""
    note(f"{action.capitalize()} {noun} {item_id}.")
    if as_json:
        print_json({"id": item_id, action: True})


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(
        *(Column(Text(header), overflow="fold") for header in headers),
        box=box.SIMPLE_HEAD,
        show_edge=False,
    )
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    # A pipe has no width, and an id folded over two lines cannot be searched for.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def print_owned(
    headers: Sequence[str],
    items: Sequence[Mapping[str, Any]],
    row: Callable[[Any], Sequence[object]],
) -> None:
    """With a column of owners, if any item has one."""
    owners = [item.get("owner_name") or item.get("owner") for item in items]
    if any(owners):
        pairs = zip(items, owners, strict=True)
        print_table([*headers, "owner"], ([*row(item), owner] for item, owner in pairs))
    else:
        print_table(headers, map(row, items))


def write_bytes(pieces: Iterable[bytes], path: Path | None) -> None:
    """Write to standard output, or to a file that is replaced only once it is complete."""
    if path is None:
        sys.stdout.buffer.writelines(pieces)
    elif path.exists() and not path.is_file():
        with path.open("wb") as device:
            device.writelines(pieces)
    else:
        target = path.resolve()
        partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                file.writelines(pieces)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
