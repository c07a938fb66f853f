"""What the benchmarks share: a real server, uploads and targets."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bros_client._http import Client
from bros_client._transport import Json
from bros_core._engine import has_fast_bf16
from bros_server._temporary import temporary_server

Arrays = tuple[NDArray[Any], NDArray[Any]]
PRECISION = "bf16" if has_fast_bf16() else "full"


@contextmanager
def server(workers: int | None = None) -> Iterator[Client]:
    """A single-threaded worker for each core, so that no result depends on their number."""
    with temporary_server(workers or os.cpu_count() or 1, {"OMP_NUM_THREADS": "1"}) as client:
        yield client


def upload_arrays(client: Client, **splits: Arrays) -> str:
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.npz") for name in splits}
        for name, (x, y) in splits.items():
            np.savez(paths[name], x=x, y=y)
        return str(client.upload(paths["train"], paths.get("validation"), paths.get("test"))["id"])


def finish(client: Client, job: Json) -> Json:
    client.wait(job["id"])
    result = client.result(job["id"])
    spec = job["spec"]
    print(
        f"{spec['solver']}, seed {spec['seed']}: {result['seconds']:.0f} s, {result['metrics']}",
        *result["warnings"],
        file=sys.stderr,
    )
    return result


_CHILD = """
import json, re, time
{}
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
before, started = peak(), time.process_time()
{}
print(json.dumps([time.process_time() - started, peak() - before]))
"""


def measure_child(imports: str, code: str, *arguments: object) -> tuple[float, float]:
    """CPU seconds, and the peak in MiB above the imports, in a fresh process."""
    command = [sys.executable, "-c", _CHILD.format(imports, code), *map(str, arguments)]
    seconds, mebibytes = json.loads(subprocess.check_output(command).splitlines()[-1])
    return seconds, mebibytes


def spread(values: Sequence[float], style: str) -> str:
    """The mean, and the range if the values differ."""
    mean = format(fmean(values), style)
    low, high = min(values), max(values)
    return f"{mean} ({low:{style}} to {high:{style}})" if low < high else mean


def conclude(targets: Mapping[str, bool]) -> None:
    """List the targets, and exit with status 1 if any was missed."""
    for target, met in targets.items():
        print("met:   " if met else "MISSED:", target)
    sys.exit(0 if all(targets.values()) else 1)
