"""Data mixtures over HTTP: the small GPT on six real text domains and one of random bytes."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.figures import record
from benchmarks.harness import conclude, finish, server
from benchmarks.text import JUNK, write_domains

SOLVERS = ("bros", "ma_soba")
TARGETS = {"code": "code", "german": "German"}
"""The title of each target domain."""
MAIN_STEPS = 500


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with server() as client, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "train.jsonl")
        write_domains(path)
        dataset = {"id": client.upload(path)["id"]}
        spec = {"task": "data_mixture", "dataset": dataset, "hvp": "exact"}
        jobs = {
            (target, solver): client.submit(
                spec | {"solver": solver, "mixture": {"target": [target], "main_steps": MAIN_STEPS}}
            )
            for solver in SOLVERS
            for target in TARGETS
        }
        results = {run: finish(client, job)["metrics"] for run, job in jobs.items()}

    rows, targets = [], {}
    for (target, solver), metrics in sorted(results.items()):
        start = 1 / sum(name.startswith("weight/") for name in metrics)
        gained, junk = metrics[f"weight/{target}"], metrics[f"weight/{JUNK}"]
        main, uniform = (metrics[f"{model}_test_loss/{target}"] for model in ("main", "uniform"))
        cells = (f"{value:.3f}" for value in (gained, junk, main, uniform))
        rows.append([f"{TARGETS[target]}, `{solver}`", *cells])
        if solver == "bros":
            targets[f"{target}: junk ends below a quarter of its start"] = junk < start / 4
            targets[f"{target}: the target gains weight"] = gained > start
            targets[f"{target}: the main model beats uniform weights"] = main < uniform
    columns = ["Target's weight", "Junk's weight", "Test loss", "With equal weights"]
    record("mixture/targets", ["Target, solver", *columns], rows)
    conclude(targets)


if __name__ == "__main__":
    main()
