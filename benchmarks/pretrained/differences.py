"""The hypergradient by finite differences, beside the exact one of the same job.

Under plain steps, the distance that x has moved is the sum of its hypergradients.
"""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from benchmarks.figures import record
from benchmarks.harness import finish, upload_arrays
from benchmarks.pretrained.pools import pairs, upload
from benchmarks.reweighting import read_images
from bros_client._http import Client

_TITLES = {
    "distilbert/distilgpt2": "distilgpt2",
    "google/flan-t5-small": "flan-t5-small",
    "distilbert/distilbert-base-uncased": "DistilBERT",
    "facebook/dinov2-small": "DINOv2-small",
    "timm/resnet18.a1_in1k": "ResNet-18",
}
_SPEC = {
    "steps": 3,
    "eval_every": 3,
    "batch_size": 4,
    "upper_step": "sgd",
    "stepsizes": {"upper": 0.1, "average": 1},
}


def _jobs(client: Client, folder: Path) -> dict[str, dict[str, Any]]:
    def rows(source: str, count: int) -> list[dict[str, str]]:
        some = islice(pairs(folder / "text", source), 0, 400 * count, 400)
        return [{"text": prompt, "label": answer, "domain": source} for prompt, answer in some]

    domains = [row for source in ("gsm8k", "alpaca", "banking77") for row in rows(source, 25)]
    text = {"train": domains, "validation": (news := rows("noisy_ag_news", 8)), "test": news}
    labelled = [{"text": row["text"], "label": row["label"]} for row in news]
    x, y = read_images(folder / "cifar10" / "test.tar.gz")
    images = {"train": (x[::400], y[::400]), "validation": (x[1::400], y[1::400])}
    mixture = "data_mixture", upload(client, text), {"sequence_length": 32}
    cleaning = "data_cleaning", upload(client, {"train": labelled, "validation": labelled[::2]}), {}
    reweighting = "sample_reweighting", upload_arrays(client, **images), {}
    kinds: dict[str, tuple[str, str, Any]] = {
        "distilbert/distilgpt2": mixture,
        "google/flan-t5-small": mixture,
        "distilbert/distilbert-base-uncased": cleaning,
        "facebook/dinov2-small": reweighting,
        "timm/resnet18.a1_in1k": reweighting,
    }
    return {
        source: _SPEC | {"task": task, "dataset": {"id": data}, "model": {"source": source} | more}
        for source, (task, data, more) in kinds.items()
    }


def _moved(client: Client, job: dict[str, Any]) -> NDArray[np.float64]:
    table = list(client.hyperparameters(job["id"]))
    weights = np.array([row["weight"] for row in table])
    moved: NDArray[np.float64] = (
        np.log(weights) - np.log(weights).mean() if "domain" in table[0] else logit(weights)
    )
    return moved


def differences(client: Client, folder: Path, seeds: range) -> dict[str, bool]:
    jobs = {
        (source, seed): [
            client.submit(spec | {"hvp": hvp, "seed": seed})
            for hvp in ("exact", "finite_difference")
        ]
        for source, spec in _jobs(client, folder).items()
        for seed in seeds
    }
    rows, targets = [], {}
    for (source, seed), both in jobs.items():
        _, result = (finish(client, job) for job in both)
        exact, differenced = (_moved(client, job) for job in both)
        error = float(np.linalg.norm(differenced - exact) / np.linalg.norm(exact))
        switched = any("Exact Hessian-vector products" in warning for warning in result["warnings"])
        shares = [result["metrics"][f"{name}_share"] for name in ("projected", "recomputed")]
        label = _TITLES[source] + (f", seed {seed}" if len(seeds) > 1 else "")
        outcome = "The job warned, and used exact HVPs" if switched else f"{error:.2%}"
        rows.append([label, outcome, *(f"{100 * share:.3g}%" for share in shares)])
        targets[f"{source}, seed {seed}: within 3%, or said to be exact"] = switched or error < 0.03
        targets[f"{source}: at least 95% projected"] = shares[0] >= 0.95
    header = ["Model", "Error", "Projected", "Checkpointed"]
    record("pretrained/differences", header, rows, save=len(seeds) == 1)
    return targets
