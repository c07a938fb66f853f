"""`hypergradient` and the job behind `bros explain`, as a user calls them, and the dot product."""

import json
import logging
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import bros_core
from benchmarks.lds.case import Batch, Case
from benchmarks.lds.fine_tuning import MODEL, FineTuning, Row
from benchmarks.lds.measure import Measured, Meter
from benchmarks.lds.retraining import Values

_TARGET_BATCH, _DISTANCE = 16, 0.003
logging.getLogger("bros_core").addHandler(logging.NullHandler())


def library(case: Case, saved: Path, **options: Any) -> Measured:
    meter, model = Meter(), case.load(saved)
    weights = torch.ones(case.weights, requires_grad=True)

    def gradient(target: Batch) -> Values:
        found = bros_core.hypergradient(
            model,
            weights,
            train_loss=lambda batch: (weights[batch.owners] * case.losses(model, batch)).mean(),
            validation_loss=lambda batch: case.losses(model, batch).mean(),
            train_batches=case.given_batches(),
            validation_batches=target.split(_TARGET_BATCH),
            **options,
        )
        return found.gradient.numpy()[None]

    return _each_target(meter, gradient, case.targets)


def attribution(
    train: list[Row], targets: list[Row], saved: Path, base: str | None, **fields: Any
) -> dict[str, list]:
    model = {"source": str(saved), "base": base}
    spec = {"task": "data_attribution", "dataset": {"id": "own"}, "model": model, **fields}
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "train.jsonl"), Path(folder, "target.jsonl")
        for path, rows in zip(paths, (train, targets), strict=True):
            path.write_text("".join(json.dumps(row) + "\n" for row in rows))
        return bros_core.run(spec, bros_core.read_dataset(*paths, rows=True)).hyperparameters


def explain(
    case: FineTuning, saved: Path, base: str | None = MODEL, targets: int = 16, **fields: Any
) -> Measured:
    """Its second variant is the scaled gradient, with slopes at the tuned model alone."""

    def gradient(target: Row) -> Values:
        table = attribution(case.rows[: case.weights], [target], saved, base, **fields)
        return -np.array([table["score"], table["score_at_end"]])

    return _each_target(Meter(), gradient, case.rows[case.weights :][:targets])


def dot_product(case: Case, saved: Path) -> Measured:
    """In plain PyTorch: how each row's loss changes in a short step along the target's gradient."""
    meter, model = Meter(), case.load(saved)
    weights = list(model.parameters())

    @torch.no_grad()
    def losses() -> Tensor:
        return torch.cat([case.losses(model, batch) for batch in case.given_batches()])

    @torch.no_grad()
    def move(step: float, direction: Sequence[Tensor]) -> None:
        for weight, change in zip(weights, direction, strict=True):
            weight.add_(change, alpha=step)

    base = losses()

    def gradient(target: Batch) -> Values:
        direction = torch.autograd.grad(case.losses(model, target).mean(), weights)
        step = _DISTANCE / float(torch.nn.utils.get_total_norm(direction))
        move(step, direction)
        moved = losses()
        move(-step, direction)
        return ((base - moved) / step).numpy()[None]

    return _each_target(meter, gradient, case.targets)


def _each_target(meter: Meter, gradient: Callable[[Any], Values], targets: list) -> Measured:
    found = [gradient(targets[0])]
    meter.mark()
    found += map(gradient, targets[1:])
    meter.mark()
    return meter.result(np.stack(found, 1))
