"""A task that learns which features to ignore: a weight decay for each."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, Field

from bros_core import Objective, SpecError, TaskContext, TaskPlugin


class Settings(BaseModel):
    largest_decay: float = Field(1.0, gt=0, le=10)


def build(job: TaskContext) -> Objective:
    import torch
    from torch.nn.functional import cross_entropy

    if job.data.validation is None:
        raise SpecError("dataset.validation_size", "feature_decay needs validation rows")

    def tensors(split: Any) -> tuple[torch.Tensor, torch.Tensor]:
        inputs = torch.tensor(split.x, dtype=torch.float32, device=job.device).flatten(1)
        return inputs, torch.tensor(split.y, device=job.device)

    (inputs, labels), (held, held_labels) = tensors(job.data.train), tensors(job.data.validation)
    mean, deviation = inputs.mean(0), inputs.std(0).clamp(min=1e-3 * float(inputs.std()))
    inputs, held = (inputs - mean) / deviation, (held - mean) / deviation
    model = job.build_model(inputs.shape[1:], len(job.data.classes))
    logits = torch.full((inputs.shape[1],), -4.0, device=job.device, requires_grad=True)
    first_weight = next(model.parameters())

    def decay() -> torch.Tensor:
        return job.options.largest_decay * logits.sigmoid()

    def train_loss(rows: torch.Tensor) -> torch.Tensor:
        penalty = (decay() * first_weight.square()).sum() / 2
        return cross_entropy(model(inputs[rows]), labels[rows]) + penalty

    def batches(count: int) -> Iterator[torch.Tensor]:
        while True:
            yield torch.randperm(count)[: job.spec.batch_size]

    return Objective(
        model=model,
        hyperparameters=logits,
        train_loss=train_loss,
        validation_loss=lambda rows: cross_entropy(model(held[rows]), held_labels[rows]),
        train_batches=batches(len(labels)),
        validation_batches=batches(len(held_labels)),
        evaluate=lambda: {"validation_loss": float(cross_entropy(model(held), held_labels))},
        table=lambda: {"feature": range(len(logits)), "decay": decay().tolist()},
    )


plugin = TaskPlugin(
    build=build,
    models=["logistic", "mlp"],
    options=Settings,
    defaults={"steps": 500, "stepsizes": {"upper": 0.05, "lower": 0.1}},
)
