"""What a search takes in time and memory, beside training, and as its sources grow."""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

import bros_core
from benchmarks.corpora import SIZES, write_corpus
from benchmarks.figures import record
from benchmarks.harness import measure_child
from benchmarks.mixing.runs import Runs

_LARGE = {"width": 1024, "depth": 8, "heads": 8, "sequence_length": 128}
_LOAD = "import sys, json, torch, bros_core, bros_core._running\nfrom bros_client._cli import app"
_JOB = "bros_core.run(json.loads(sys.argv[1]), bros_core.read_dataset(sys.argv[2], sys.argv[3]))"
_ADAMW = """
from benchmarks.mixing.judge import Judge
rows = [json.loads(line) for line in open(sys.argv[3])]
Judge(json.loads(sys.argv[1])["model"], 1e-4).losses([rows], [3072], rows[:1], 0)
"""


def _timed(spec: dict[str, Any], data: Any) -> float:
    started = time.process_time()
    bros_core.run(spec, data)
    return time.process_time() - started


def seconds(runs: Runs) -> dict[str, bool]:
    torch.set_num_threads(1)
    data, rows = runs.case.dataset(), [row for own in runs.sources for row in own]

    def divided(count: int) -> Any:
        sources = {str(n): list(own) for n, own in enumerate(np.array_split(rows, count))}
        return runs.case._replace(sources=sources).dataset()

    nothing = min(_timed(runs.spec(1, {"solver": "none"}), data) for _ in range(2))
    # The check is four trainings of the proxy, and their evaluations.
    training = (
        _timed(runs.spec(1, {"solver": "none", "mixture": {"check_seeds": 1}}), data) - nothing
    ) / 4
    few, many = (_timed(runs.spec(1, {}), divided(count)) for count in (20, 200))
    found = {"One training of the proxy": training, "A search of 20 sources": few, "Of 200": many}
    record("mixing/seconds", ["Work", "CPU seconds"], ([n, f"{s:.1f}"] for n, s in found.items()))
    return {
        f"a search takes {few / training:.1f} trainings, at most 12": few <= 12 * training,
        f"200 sources take {many / few:.2f} of what 20 do, at most 2": many <= 2 * few,
    }


def memory(runs: Runs) -> dict[str, bool]:
    """One short round, which holds all that a long one does."""
    short = {"tokens": 3072, "rounds": 1}
    spec = json.dumps(runs.spec(1, {"model": _LARGE, "steps": 3, "mixture": short}))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("train", "target")]
        train = [row | {"domain": n} for n, own in runs.case.sources.items() for row in own[:20]]
        for path, rows in zip(paths, (train, runs.case.target[:8]), strict=True):
            path.write_text("\n".join(map(json.dumps, rows)))
        ours, theirs = (measure_child(_LOAD, code, spec, *paths)[1] for code in (_JOB, _ADAMW))
    rows = [
        ["A search with a proxy of 100M", f"{ours:,.0f}"],
        ["Its training with AdamW", f"{theirs:,.0f}"],
    ]
    record("mixing/memory", ["Work", "MiB"], rows)
    return {
        f"a search takes {ours / theirs:.2f} of AdamW's memory, at most 0.7": ours <= 0.7 * theirs
    }


def writing(_: Runs) -> dict[str, bool]:
    """`bros mix` with no search, from a corpus as large as what it writes."""
    found = {}
    for title, size in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            write_corpus(corpus := Path(folder, "corpus"), size)
            (spec := Path(folder, "spec")).write_text("{solver: none, mixture: {check_seeds: 0}}")
            given = "mix", corpus, "--tokens", size, "-o", Path(folder, "out.jsonl"), "--spec", spec
            found[title] = measure_child(_LOAD, "app(standalone_mode=False)", *given)
    rows = ([f"Reading and writing {title}", f"{mib:,.0f}"] for title, (_, mib) in found.items())
    record("mixing/memory", ["Work", "MiB"], rows)
    (_, small), (_, large) = found.values()
    return {
        f"2 GB take {large / small:.2f} of the memory of 200 MB, at most 1.5": large <= 1.5 * small
    }
