"""Time and memory of reading a messy table, as it grows to a million rows."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas

from benchmarks.figures import record
from benchmarks.harness import conclude

FORMATS = {"csv": "CSV", "parquet": "Parquet", "xlsx": "xlsx"}
SIZES = (100_000, 1_000_000)
_HEADER = ["Format, rows", "Seconds", "MiB", "pandas, seconds", "pandas, MiB"]
_CHILD = """
import json, re, sys, time
import openpyxl, pandas, pyarrow.parquet, pyarrow.compute
import bros_core._data.dispatch
from bros_core import read_dataset

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

read, before, started = eval(sys.argv[1]), peak(), time.perf_counter()
read(sys.argv[2])
print(json.dumps([time.perf_counter() - started, peak() - before]))
"""


def table(rows: int) -> pandas.DataFrame:
    """An id, six numbers of which one has gaps, two categories and a label."""
    rng = np.random.default_rng(0)
    frame = pandas.DataFrame(rng.normal(size=(rows, 6)).round(4)).add_prefix("n")
    frame["n0"] = frame["n0"].mask(rng.random(rows) < 0.1)
    words = {name: rng.choice(list("abcde"), rows) for name in ("c0", "c1", "label")}
    return frame.assign(id=[f"row-{row}" for row in range(rows)], **words)


def measure(reader: str, path: Path) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, "-c", _CHILD, reader, path]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=FORMATS, action="append")
    targets = {}
    with tempfile.TemporaryDirectory() as folder:
        for kind in parser.parse_args().only or FORMATS:
            lines, ours, name = [], [], {"xlsx": "excel"}.get(kind, kind)
            for rows in SIZES:
                getattr(table(rows), f"to_{name}")(path := Path(folder, f"t.{kind}"), index=False)
                ours.append(measure("read_dataset", path))
                figures = *ours[-1], *measure(f"pandas.read_{name}", path)
                if (kind, rows) == ("csv", SIZES[-1]):
                    ratio = figures[0] / figures[2]
                    targets[f"csv: {ratio:.1f} times pandas's time, at most 5"] = ratio <= 5
                cells = map(format, figures, (".2f", ".0f", ".2f", ".0f"))
                lines.append([f"{FORMATS[kind]}, {rows:,}", *cells])
            record("reading/workbooks" if kind == "xlsx" else "reading/tables", _HEADER, lines)
            for what, small, large in zip(("time", "memory"), *ours, strict=True):
                growth = large / small
                targets[f"{kind}: 10 times the rows take {growth:.1f} times the {what}"] = (
                    growth < 12
                )
    conclude(targets)


if __name__ == "__main__":
    main()
