"""Learn a weight σ(x_i) for each training row, from a clean validation set.

g is the mean of σ(x_i)·loss_i, and f is the validation loss.
"""

from collections.abc import Callable, Iterator
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional

from bros_core._data.types import LabelledData, Split
from bros_core._engine.loss import Loss
from bros_core._engine.replay import evaluating
from bros_core._models import build_model
from bros_core._recursion.problem import Problem
from bros_core._recursion.streams import stream_rng
from bros_core._recursion.training import Trainer
from bros_core._spec.job import JobSpec
from bros_core._tasks.batches import batch_loss
from bros_core._tasks.outcome import Outcome
from bros_core._tasks.sampling import shuffled_batches
from bros_core._tasks.scaling import fit_scaler
from bros_core._tasks.scoring import Examples, detection_metrics, row_table, score
from bros_core._tasks.splits import make_splits

_SCORING_BATCH = 1024
X0 = 0.0


def run(spec: JobSpec, data: LabelledData, trainer: Trainer) -> Outcome:
    device = trainer.device
    splits = make_splits(data, spec.dataset, spec.seed)
    scaler = fit_scaler(splits.train.x)

    def prepared(split: Split) -> Examples:
        return Examples(scaler.transform(split.x), torch.tensor(split.y))

    train = prepared(splits.train)
    validation = prepared(splits.validation) if splits.validation else train
    model = build_model(spec, splits.train.x.shape[1:], len(splits.classes), device)
    logits = torch.full((len(train.y),), X0, device=device, requires_grad=True)

    def loss_of(examples: Examples, batches: Iterator[Tensor], per_row: Callable) -> Loss:
        rows = next(batches)
        inputs, labels = examples.x[rows].to(device), examples.y[rows].to(device)
        rows = rows.to(device)

        def share(outputs: Tensor, part: slice) -> Tensor:
            losses = functional.cross_entropy(outputs, labels[part], reduction="none")
            return per_row(losses, rows[part]).sum() / len(rows)

        return batch_loss(model, inputs, share, spec.micro_batch_size)

    def batches(examples, stream):
        return shuffled_batches(len(examples.y), spec.batch_size, stream_rng(spec.seed, stream))

    clean = splits.validation is not None
    problem = Problem(
        model,
        [logits],
        partial(
            loss_of, train, batches(train, "train"), lambda l, rows: logits[rows].sigmoid() * l
        ),
        partial(
            loss_of,
            validation,
            batches(validation, "validation"),
            lambda l, rows: l if clean else 1 - torch.exp(-l),
        ),
    )

    def scored(examples: Examples):
        with evaluating(model):
            return score(lambda x: model(x.to(device)), examples, _SCORING_BATCH)

    history = trainer.train(problem, spec, lambda: scored(validation).metrics("validation"))
    weights, scores = logits.detach().double().sigmoid().cpu(), scored(train)
    metrics = history[-1] | detection_metrics(splits, weights, scores)
    if splits.test:
        metrics |= scored(prepared(splits.test)).metrics("test")
    return Outcome(
        metrics, row_table(splits, weights, scores), model.state_dict() | scaler.tensors()
    )
