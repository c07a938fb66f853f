"""Records each benchmark's tables in benchmarks/results/, every figure with commit and hardware.

The table `memory/sizes` is the entry `sizes` of memory.json. `python -m benchmarks.pages` then
puts it in the docs.
"""

import json
import os
import platform
import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks/results"

Rows = Iterable[Sequence[object]]


class Figure(TypedDict):
    value: str
    commit: str
    hardware: str


class Table(TypedDict):
    header: list[str]
    """The title of the rows' labels, and then the columns."""
    rows: dict[str, dict[str, Figure]]
    """By label and by column. An empty cell has no entry."""


def current_commit(root: Path) -> str | None:
    """Ends in `-dirty` if anything but results and docs has changed. None outside a checkout."""

    def git(*arguments: str) -> str:
        command = ["git", "-C", root, *arguments]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()

    try:
        changes = git("status", "--porcelain", "--", ".", ":!benchmarks/results", ":!docs")
        return git("rev-parse", "--short=7", "HEAD") + ("-dirty" if changes else "")
    except (OSError, subprocess.CalledProcessError):
        return None


# Read as the benchmark starts, since the checkout may move on while it runs.
COMMIT = current_commit(ROOT)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", info.read_text() if info.exists() else "")
    parts = [f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"]
    if (torch := sys.modules.get("torch")) and torch.cuda.is_available():
        parts.append(torch.cuda.get_device_name())
    python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
    return ", ".join([*parts, python, f"torch {version('torch').partition('+')[0]}"])


def markdown(header: Sequence[str], rows: Rows) -> str:
    top, *body = (f"| {' | '.join(map(str, line))} |\n" for line in [header, *rows])
    return "".join([top, "|---" * len(header) + "|\n", *body])


def print_table(header: Sequence[str], rows: Rows) -> None:
    print(markdown(header, rows), flush=True)


def record(name: str, header: Sequence[str], rows: Rows, *, save: bool = True) -> None:
    """Print a table, and put its cells in the recorded one, whose other rows and columns stay.

    Each row starts with its label. Pass `save=False` if the settings are not those that the docs
    describe. To drop or rename a row or a column, edit the file.
    """
    print_table(header, rows := list(rows))
    if not save or COMMIT is None:
        reason = "this is not a git checkout" if save else "the settings are not the usual ones"
        print(f"{name} is not recorded: {reason}.\n", flush=True)
        return
    benchmark, key = name.split("/")
    tables, machine = _read(path := RESULTS / f"{benchmark}.json"), hardware()
    table = tables.setdefault(key, Table(header=[header[0]], rows={}))
    table["header"] += [column for column in header[1:] if column not in table["header"]]
    for label, *values in rows:
        row = table["rows"].setdefault(str(label), {})
        for column, value in zip(header[1:], map(str, values), strict=True):
            if value:
                row[column] = Figure(value=value, commit=COMMIT, hardware=machine)
            else:
                row.pop(column, None)
    _write(path, tables)


def recorded() -> dict[str, Table]:
    paths = sorted(RESULTS.glob("*.json"))
    return {f"{path.stem}/{key}": table for path in paths for key, table in _read(path).items()}


def _read(path: Path) -> dict[str, Table]:
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def _write(path: Path, tables: dict[str, Table]) -> None:
    text = json.dumps(tables, indent=2, ensure_ascii=False)
    # One line for each figure, so that a diff shows what a run changed.
    text = re.sub(r'{\n +("value": .*)\n +(.*)\n +(.*)\n +}', r"{\1 \2 \3}", text)
    path.parent.mkdir(exist_ok=True)
    path.write_text(text + "\n", "utf-8")
