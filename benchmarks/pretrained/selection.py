"""Choosing rows with distilgpt2: how good the choice is, and what scoring costs."""

from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import stats

from benchmarks.figures import record
from benchmarks.harness import PRECISION, finish, spread
from benchmarks.pretrained.pools import SHORT, SOUND, TEST, draw, upload
from bros_client._http import Client

SPEC = {
    "task": "data_selection",
    "model": {"source": "distilbert/distilgpt2"},
    "precision": PRECISION,
    "solver": "one_sided",
    "optimizer": {"auxiliary": "rmsprop"},
}
METHODS = ("blend", "without_z", "target_loss", "similarity", "random")
ROWS_A_SOURCE, KEEP, TUNING_STEPS = 80, 40, 10
GOOD_ROWS = 100


def selection(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    jobs = {}
    for (name, recipe), seed in product((TEST | SOUND).items(), seeds):
        splits = draw(folder / "text", recipe, ROWS_A_SOURCE, seed)
        spec = SPEC | {"dataset": {"id": upload(client, splits)}, "seed": seed}
        job = client.submit(spec | {"selection": {"keep": KEEP, "compare_steps": TUNING_STEPS}})
        jobs[name, seed] = job, np.array([row["good"] for row in splits["train"]])
    shares: dict[tuple[str, str], list[float]] = {}
    losses: dict[tuple[str, str], list[float]] = {}
    minutes = []
    for (name, _), (job, good) in jobs.items():
        result, table = finish(client, job), list(client.hyperparameters(job["id"]))
        metrics = result["metrics"]
        minutes.append(result["seconds"] / 60)
        for method in METHODS:
            order = np.argsort([-row[f"score_{method}"] for row in table])
            shares.setdefault((name, method), []).append(100 * good[order[:KEEP]].mean())
            losses.setdefault((name, method), []).append(metrics[f"test_loss/{method}"])

    def cell(name: str, method: str) -> str:
        return f"{spread(shares[name, method], '.1f')}%, {spread(losses[name, method], '.3f')}"

    save = len(seeds) == 1
    rows = ([name, *(cell(name, method) for method in METHODS)] for name in TEST | SOUND)
    record("pretrained/selection", ["Target", *(f"`{m}`" for m in METHODS)], rows, save=save)
    row = ["With its five comparisons", f"{min(minutes):.0f} to {max(minutes):.0f}"]
    record("pretrained/selection_time", ["A job", "Minutes"], [row], save=save)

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
        f"{lead:.1f} points ahead of without_z, at least 3": lead >= 3,
        f"tunes better than similarity on {wins} pools, at least 2": wins >= 2,
    }


def with_z(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    """Each job ranks its pool both with Z and without, so the two are paired."""
    jobs, methods = {}, ("blend", "without_z", "slope")
    for seed, (name, recipe) in product(seeds, SHORT.items()):
        splits = draw(folder / "text", recipe, 2 * GOOD_ROWS, seed)
        dataset = {"id": upload(client, splits)}
        whitened = {"optimizer": {"auxiliary": "whitened"}}
        job = client.submit(SPEC | whitened | {"dataset": dataset, "seed": seed})
        jobs[name, seed] = job, np.array([row["good"] for row in splits["train"]])
    found: dict[str, list[list[int]]] = {}
    for (name, _), (job, good) in jobs.items():
        finish(client, job)
        table = list(client.hyperparameters(job["id"]))
        orders = (np.argsort([-row[f"score_{method}"] for row in table]) for method in methods)
        found.setdefault(name, []).append([good[order[:GOOD_ROWS]].sum() for order in orders])
    counts = {name: np.array(each).T for name, each in found.items()}
    rows = [
        [name, *(spread(each, ".0f") for each in own), spread(own[0] - own[1], "+.1f")]
        for name, own in counts.items()
    ]
    leads = np.concatenate([own[0] - own[1] for own in counts.values()])
    low, high = stats.ttest_1samp(leads, 0).confidence_interval()
    rows.append(
        ["All, with a 95% interval", "", "", "", f"{leads.mean():+.1f} ({low:+.1f} to {high:+.1f})"]
    )
    header = ["Good rows of 100", *(f"`{method}`" for method in methods), "Z adds"]
    record("pretrained/with_z", header, rows, save=len(seeds) == 3)
    return {
        f"{name}: Z adds good rows": own[0].sum() > own[1].sum() for name, own in counts.items()
    }


def scoring(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    """Training is cut to a step a phase, so that scoring is most of the job."""
    splits = draw(folder / "text", TEST["News topics"]._replace(sources=("banking77",)), 1280, 0)
    jobs = {}
    for rows in (128, 1280):
        dataset = {"id": upload(client, splits | {"train": splits["train"][:rows]})}
        brief = {"dataset": dataset, "steps": 1, "selection": {"warmup_steps": 1}}
        jobs[rows] = client.submit(SPEC | brief)
    small, large = results = [finish(client, job) for job in jobs.values()]
    record(
        "pretrained/scoring",
        ["Rows", "MiB", "Seconds"],
        (
            [f"{rows:,}", f"{result['peak_memory_bytes'] >> 20:,}", f"{result['seconds']:.0f}"]
            for rows, result in zip(jobs, results, strict=True)
        ),
    )
    memory, seconds = (large[key] / small[key] for key in ("peak_memory_bytes", "seconds"))
    return {
        f"ten times the rows: {memory:.2f} times the memory, at most 1.1": memory <= 1.1,
        f"ten times the rows: {seconds:.1f} times the time, at most 11": seconds <= 11,
    }
