"""A mixture job's model beside plain AdamW's, on the same batches and from the same start."""

import argparse
import json
import tempfile
from math import cos, pi
from pathlib import Path
from statistics import fmean
from typing import Any

import torch

import bros_core
from benchmarks.figures import record
from benchmarks.harness import conclude, spread
from benchmarks.text import JUNK, write_domains
from bros_core._data import Dataset
from bros_core._recursion import Recursion
from bros_core._training import build_task

Spec = dict[str, Any]

# x is held, so all train on the same loss. Z then has no effect on Y, and may rest.
JOB = {
    "task": "data_mixture",
    "dataset": {"id": "own"},
    "stepsizes": {"upper": 0},
    "lower_steps": 1000,
}
_WIDE = {"model": {"width": 512, "heads": 8}, "steps": 400, "batch_size": 8}
_TUNED = {"source": "distilbert/distilgpt2", "sequence_length": 32}
CASES: dict[str, tuple[Spec, tuple[float, ...]]] = {
    "Width 96": ({"steps": 400}, (7e-4, 1e-3, 1.5e-3)),
    "Width 512": (_WIDE, (1.5e-4, 2.5e-4, 4e-4)),
    "distilgpt2": ({"model": _TUNED, "steps": 60, "batch_size": 6}, (2.5e-4, 4.5e-4, 8e-4)),
}
"""The job's fields, and AdamW's step sizes."""
SEEDS = {"Width 96": (1, 2, 3)}
"""The others take only the first. Defaults were chosen with seed 0, on the validation text."""
_WARMUP_SHARE, _HELD_OUT_TOKENS, _MOST_BEHIND = 0.05, 2**12, 0.015


def domains() -> Dataset:
    """Without the junk, whose loss no model can lower."""
    with tempfile.TemporaryDirectory() as folder:
        write_domains(path := Path(folder, "train.jsonl"))
        lines = path.read_text().splitlines()
        path.write_text("\n".join(line for line in lines if json.loads(line)["domain"] != JUNK))
        return bros_core.read_dataset(path)


def held_out_loss(fields: Spec, data: Dataset, adamw: float | None) -> float:
    """After the job's own steps, or after those of `torch.optim.AdamW` at this step size."""
    spec = bros_core.JobSpec.model_validate(JOB | fields)
    task = build_task(spec, data, torch.device("cpu"))
    if adamw:
        _train_with_adamw(task.problem, spec.steps, adamw)
    else:
        recursion = Recursion(task.problem, spec)
        for _ in range(spec.steps):
            recursion.step()
    text = task._proxy.text.test
    tokens = _HELD_OUT_TOKENS // (4 if spec.model.source else 1)
    return fmean(task._proxy.domain_losses(text, text, tokens).values())


def _train_with_adamw(problem: Any, steps: int, stepsize: float) -> None:
    weights, warmup = list(problem.model.parameters()), round(_WARMUP_SHARE * steps)
    optimizer = torch.optim.AdamW(weights, stepsize, betas=(0.9, 0.95), fused=True)

    def share(step: int) -> float:
        cosine = (1 + cos(pi * (step - warmup) / (steps - warmup))) / 2
        return (step + 1) / warmup if step < warmup else cosine

    schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
    for _ in range(steps):
        optimizer.zero_grad()
        for micro_batch in problem.lower_loss():
            micro_batch.run(micro_batch.start).backward()
        torch.nn.utils.clip_grad_norm_(weights, 1.0)
        optimizer.step()
        schedule.step()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    cases, data, targets = parser.parse_args().cases, domains(), {}
    for name in cases:
        fields, stepsizes = CASES[name]
        specs = [fields | {"seed": seed} for seed in SEEDS.get(name, (1,))]
        tried = {size: [held_out_loss(spec, data, size) for spec in specs] for size in stepsizes}
        print(name, tried, flush=True)
        best = min(tried, key=lambda size: fmean(tried[size]))
        ours, sketched = (
            [held_out_loss(spec | changes, data, None) for spec in specs]
            for changes in ({}, {"optimizer": {"in_backward": False}})
        )
        cells = (spread(losses, ".3f") for losses in (tried[best], ours, sketched))
        header = ["Model", "AdamW's best step", "AdamW", "Default", "`in_backward: false`"]
        record("adamw/losses", header, [[name, f"{best:g}", *cells]])
        behind = fmean(ours) / fmean(tried[best]) - 1
        targets[f"{name}: {behind:.1%} behind, at most {_MOST_BEHIND:.1%}"] = behind <= _MOST_BEHIND
    conclude(targets)


if __name__ == "__main__":
    main()
