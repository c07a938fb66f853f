"""A mixture for distilgpt2, for two targets that are not among its domains."""

import sysconfig
from itertools import islice, product
from pathlib import Path
from statistics import fmean

from benchmarks.figures import record
from benchmarks.harness import PRECISION, finish, spread
from benchmarks.pretrained.pools import pairs, upload
from bros_client._http import Client

DOMAINS = {
    "alpaca": "Alpaca",
    "banking77": "Banking77",
    "code_alpaca": "Code Alpaca",
    "e2e": "E2E",
    "gsm8k": "GSM8K",
}
MODELS = ("main", "uniform", "proportional")
SPEC = {
    "task": "data_mixture",
    "model": {"source": "distilbert/distilgpt2", "sequence_length": 48},
    "precision": PRECISION,
    "steps": 24,
    "eval_every": 12,
    "mixture": {"main_steps": 18, "proportional": True},
}


def splits(folder: Path) -> dict[str, dict[str, list[dict[str, str]]]]:
    """For each target."""
    train = [
        {"prompt": prompt, "completion": answer, "domain": name}
        for name in DOMAINS
        for prompt, answer in pairs(folder / "text", name)
    ]
    modules = map(Path.read_text, sorted(Path(sysconfig.get_path("stdlib")).glob("*.py")))
    texts = {
        "Python's standard library": [t[8000:8150] for t in modules if len(t) > 8150][:100],
        "News": [text[:-7] for text, _ in islice(pairs(folder / "text", "noisy_ag_news"), 100)],
    }
    found = {}
    for name, own in texts.items():
        rows = [{"text": text} for text in own]
        test = [row for place, row in enumerate(rows) if place % 5]
        found[name] = {"train": train, "validation": rows[::5], "test": test}
    return found


def mixture(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    datasets = {name: upload(client, own) for name, own in splits(folder).items()}
    jobs = {
        (name, seed): client.submit(SPEC | {"dataset": {"id": datasets[name]}, "seed": seed})
        for name, seed in product(datasets, seeds)
    }
    results = {run: finish(client, job)["metrics"] for run, job in jobs.items()}
    table, targets = [], {}
    for name in datasets:
        losses = [[results[name, s][f"{m}_test_loss/target"] for s in seeds] for m in MODELS]
        weights = {d: fmean(results[name, s][f"weight/{d}"] for s in seeds) for d in DOMAINS}
        most = max(weights, key=weights.__getitem__)
        largest = f"{DOMAINS[most]}, {weights[most]:.2f}"
        table.append([name, largest, *(spread(v, ".3f") for v in losses)])
        learned, *controls = map(fmean, losses)
        targets[f"{name}: beats uniform and proportional weights"] = learned < min(controls)
    header = ["Target", "Largest weight", "Learned", "Uniform", "Proportional"]
    record("pretrained/mixture", header, table, save=len(seeds) == 1)
    return targets
