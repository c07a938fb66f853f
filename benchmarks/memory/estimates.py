"""`POST /v1/estimates` beside the `peak_memory_bytes` that the same job then reports."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.figures import record
from benchmarks.harness import finish, server, upload_arrays
from benchmarks.memory.workloads import (
    BROS,
    MODELS,
    ONE_SIDED_DIFFERENCES,
    TEXTBOOK,
    VARIANTS,
    WITH_WHOLE_GRADIENT,
    Spec,
    random_images,
)
from bros_client._http import Client

_RESNET = {"task": "hyper_representation", "model": {"preset": "paper"}, "batch_size": 32}
_MNIST = {"task": "data_cleaning", "dataset": {"id": "mnist", "train_size": 20_000}}
_VARIANTS = VARIANTS | WITH_WHOLE_GRADIENT | {"`penalty`": {"solver": "penalty"}}
_HEADLINE = [TEXTBOOK, BROS, ONE_SIDED_DIFFERENCES]
CASES: dict[str, tuple[Spec, list[str]]] = {
    "6.4M ViT, batch 32": (
        MODELS["vit"] | {"batch_size": 32},
        [TEXTBOOK, BROS, *WITH_WHOLE_GRADIENT],
    ),
    "GPT 8 × 512": (MODELS["gpt"], [*_HEADLINE, "`penalty`", *WITH_WHOLE_GRADIENT]),
    "11.2M ResNet, batch 32": (_RESNET, [TEXTBOOK, BROS]),
    "280M GPT, batch 1": (MODELS["280m"] | {"batch_size": 1}, [ONE_SIDED_DIFFERENCES]),
    "small ViT": ({"task": "sample_reweighting", "hvp": "exact"}, [BROS]),
    "small GPT": ({"task": "data_mixture", "hvp": "exact"}, [BROS]),
    "small ResNet": ({"task": "hyper_representation"}, [BROS]),
    "logistic on MNIST": (_MNIST, [BROS]),
    "MLP on MNIST": (_MNIST | {"model": {"name": "mlp"}}, [BROS]),
}


def _upload_text(client: Client) -> str:
    letters = np.random.default_rng(0).integers(97, 123, size=(4, 3000), dtype=np.uint8)
    lines = [{"domain": str(n), "text": row.tobytes().decode()} for n, row in enumerate(letters)]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "text.jsonl")).write_text("\n".join(map(json.dumps, lines)))
        return str(client.upload(path)["id"])


def estimates() -> dict[str, bool]:
    rows, targets, jobs = [], {}, {}
    with server() as client:
        text = _upload_text(client)
        images = upload_arrays(client, train=random_images(128), validation=random_images(32))
        for model, (spec, variants) in CASES.items():
            if spec["task"] != "data_cleaning":
                spec = spec | {
                    "dataset": {"id": text if spec["task"] == "data_mixture" else images}
                }
            for variant in variants:
                job = spec | _VARIANTS[variant] | {"steps": 2, "eval_every": 2}
                jobs[model, variant] = client.estimate(job), client.submit(job)
        for (model, variant), (estimate, job) in jobs.items():
            told, found = (each["peak_memory_bytes"] for each in (estimate, finish(client, job)))
            percent = round(100 * (told / found - 1))
            error = f"{percent:+}%".replace("-", "−") if percent else "0%"
            rows.append([f"{model}, {variant}", told // 2**20, found // 2**20, error])
            targets[f"{model}, {variant}: the estimate is within 20%"] = (
                abs(told / found - 1) <= 0.2
            )
    record("memory/estimates", ["Job", "Estimate, MiB", "Measured, MiB", "Error"], rows)
    return targets
