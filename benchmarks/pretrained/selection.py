"""Choosing rows with distilgpt2: how good the choice is, and what scoring costs."""

from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.harness import PRECISION, finish, print_table, spread
from benchmarks.pretrained.pools import SOUND, TEST, draw, upload
from bros_client._http import Client

SPEC = {
    "task": "data_selection",
    "model": {"source": "distilbert/distilgpt2"},
    "precision": PRECISION,
}
METHODS = ("blend", "without_z", "target_loss", "similarity", "random")
ROWS_A_SOURCE, KEEP, TUNING_STEPS = 80, 40, 10


def selection(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    jobs = {}
    for (name, recipe), seed in product((TEST | SOUND).items(), seeds):
        splits = draw(folder / "text", recipe, ROWS_A_SOURCE, seed)
        spec = SPEC | {"dataset": {"id": upload(client, splits)}, "seed": seed}
        job = client.submit(spec | {"selection": {"keep": KEEP, "compare_steps": TUNING_STEPS}})
        jobs[name, seed] = job, np.array([row["good"] for row in splits["train"]])
    shares: dict[tuple[str, str], list[float]] = {}
    losses: dict[tuple[str, str], list[float]] = {}
    for (name, _), (job, good) in jobs.items():
        metrics, table = finish(client, job)["metrics"], list(client.hyperparameters(job["id"]))
        for method in METHODS:
            order = np.argsort([-row[f"score_{method}"] for row in table])
            shares.setdefault((name, method), []).append(100 * good[order[:KEEP]].mean())
            losses.setdefault((name, method), []).append(metrics[f"test_loss/{method}"])
    for title, found, style in (("good rows, %", shares, ".1f"), ("test loss", losses, ".3f")):
        rows = ([name, *(spread(found[name, m], style) for m in METHODS)] for name in TEST | SOUND)
        print_table([title, *METHODS], rows)

    share, loss = ({key: fmean(each) for key, each in found.items()} for found in (shares, losses))
    targets = {}
    for name in TEST:
        ours, best = share[name, "blend"], max(share[name, method] for method in METHODS[1:])
        targets[f"{name}: at least 80% good"] = ours >= 80
        targets[f"{name}: less than 3 points behind the best control"] = ours > best - 3
        targets[f"{name}: tunes better than random"] = loss[name, "blend"] < loss[name, "random"]
    lead = fmean(share[name, "blend"] - share[name, "without_z"] for name in TEST)
    wins = sum(loss[name, "blend"] < loss[name, "similarity"] for name in TEST)
    return targets | {
        f"{lead:.1f} points ahead of the blend without Z, at least 3": lead >= 3,
        f"tunes better than similarity on {wins} pools, at least 2": wins >= 2,
    }


def scoring(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    """Training is cut to a step a phase, so that scoring is most of the job."""
    splits = draw(folder / "text", TEST["news topics"]._replace(sources=("banking77",)), 1280, 0)
    jobs = {}
    for rows in (128, 1280):
        dataset = {"id": upload(client, splits | {"train": splits["train"][:rows]})}
        brief = {"dataset": dataset, "steps": 1, "selection": {"warmup_steps": 1}}
        jobs[rows] = client.submit(SPEC | brief)
    small, large = results = [finish(client, job) for job in jobs.values()]
    print_table(
        ["rows", "MiB", "seconds"],
        (
            [rows, result["peak_memory_bytes"] >> 20, f"{result['seconds']:.0f}"]
            for rows, result in zip(jobs, results, strict=True)
        ),
    )
    memory, seconds = (large[key] / small[key] for key in ("peak_memory_bytes", "seconds"))
    return {
        f"ten times the rows: {memory:.2f} times the memory, at most 1.1": memory <= 1.1,
        f"ten times the rows: {seconds:.1f} times the time, at most 11": seconds <= 11,
    }
