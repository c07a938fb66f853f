"""A second model, trained without weights on what the first has found."""

from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from bros_core._data import Split, gathered
from bros_core._engine import Loss
from bros_core._recursion import Problem
from bros_core._spec import CONTROL, MODELS, Options
from bros_core._tasks.cleaning.definition import Refit
from bros_core._tasks.cleaning.forest import Forest
from bros_core._tasks.cleaning.soft_labels import estimate_confusion, evidence, soft_losses
from bros_core._tasks.cleaning.votes import ByRows, Trees, forest_share, vote
from bros_core._tasks.shared.batches import batch_loss
from bros_core._tasks.shared.labelled.classifier import Classifier
from bros_core._tasks.shared.labelled.row_weights import RowWeights
from bros_core._tasks.shared.labelled.scoring import detection_metrics, verdicts
from bros_core._training import Outcome, Trainer

_SAMPLE_VALUES = 2**21
# The job's own SGD is kept gentle for the sake of Z, and underfits.
_SOFT_OPTIONS = {"optimizer": {"lower": "adamw"}, "weight_decay": 0.3}


def add_refit(task: RowWeights, refit: Refit, trainer: Trainer, outcome: Outcome) -> None:
    spec, splits, soft = task.spec, task.splits, refit.method == "soft"
    chosen = np.arange(len(splits.train.y)) if soft else _mark_kept(task, outcome)
    if not len(chosen):
        trainer.warn("No row was kept, so there is no refit.")
        return
    parts = [(splits.train, chosen)]
    if refit.with_validation and splits.validation:
        parts.append((splits.validation, np.arange(len(splits.validation.y))))
    labels = np.concatenate([split.y[rows] for split, rows in parts])
    pool = Split(gathered(*((split.x, rows) for split, rows in parts)), labels)
    fresh = Classifier(spec, splits, task.scaler, task.device)
    batches = fresh.rows(pool, "train")
    known = _evidence(task, pool) if soft else None

    def loss() -> Loss:
        rows = next(batches)
        if known is None:
            return fresh.mean_loss(pool, rows)
        factors = known(rows)
        return batch_loss(
            fresh.model,
            fresh.batch(pool, rows)[0],
            lambda outputs, part: soft_losses(outputs, factors[part]).sum() / len(rows),
            spec,
        )

    options: dict[str, Any] = spec.model_dump(include=set(Options.model_fields))
    options |= {"solver": CONTROL, "steps": refit.steps or spec.steps}
    # Pretrained weights keep the job's own gentle steps.
    afresh = soft and not MODELS[spec.model.name].own_inputs
    if stepsize := refit.stepsize or (afresh and 0.01):
        options["stepsizes"] = {"lower": stepsize}
    history = trainer.train(
        Problem(
            fresh.model, [], loss, list, state={"rows": batches}, uniform_loss=fresh.uniform_loss
        ),
        Options.model_validate(options | (_SOFT_OPTIONS if afresh else {})),
        lambda: fresh.score(task.validation).metrics("validation"),
        prefix="refit_",
        stepsize="refit.stepsize",
    )
    metrics = history[-1] | (fresh.score(splits.test).metrics("test") if splits.test else {})
    outcome.metrics.update({f"refit_{name}": value for name, value in metrics.items()})
    outcome.files["refit"] = fresh.file()
    if known:
        trees = _add_forest(task, refit, fresh, pool, known, outcome) if refit.trees else None
        weights = torch.tensor(outcome.hyperparameters["weight"], dtype=torch.float64)
        scores = vote(splits.train, len(splits.classes), [fresh, task.classifier], trees)
        outcome.hyperparameters.update(verdicts(splits, scores))
        outcome.metrics.update(detection_metrics(splits, weights, scores))
        _mark_kept(task, outcome)


def _add_forest(
    task: RowWeights, refit: Refit, fresh: Classifier, pool: Split, known: ByRows, outcome: Outcome
) -> Trees:
    """Returns its votes on the training rows."""
    classes = len(task.splits.classes)
    sizes = {"classes": classes, "trees": refit.trees, "seed": task.spec.seed}
    forest = Forest(pool, task.scaler, lambda rows: known(rows).softmax(1), **sizes)
    share = forest_share(pool, forest.rows, fresh, forest.out_of_bag)
    outcome.files["forest"] = forest.tensors() | {"share": torch.tensor(share, dtype=torch.float64)}
    outcome.metrics["refit_forest_share"] = share
    if test := task.splits.test:
        together = vote(test, classes, [fresh], Trees(partial(forest.probabilities, test), share))
        for name, value in together.metrics("test").items():
            outcome.metrics[f"refit_network_{name}"] = outcome.metrics[f"refit_{name}"]
            outcome.metrics[f"refit_{name}"] = value
    return Trees(forest.out_of_bag, share)


def _mark_kept(task: RowWeights, outcome: Outcome) -> NDArray[np.int64]:
    """The rows whose label is likelier than chance."""
    kept = 1 - np.array(outcome.hyperparameters["suspicion"]) >= 1 / len(task.splits.classes)
    outcome.hyperparameters["kept"] = kept.astype(int).tolist()
    outcome.metrics["refit_kept_rows"] = int(kept.sum())
    return np.flatnonzero(kept)


def _evidence(task: RowWeights, pool: Split) -> ByRows:
    first, noisy = task.classifier, len(task.splits.train.y)
    on_device = partial(torch.tensor, device=task.device)
    size = _SAMPLE_VALUES // len(task.splits.classes)
    sample = np.sort(np.random.default_rng(0).permutation(noisy)[:size])
    confusion = estimate_confusion(first.log_probabilities(pool, sample), on_device(pool.y[sample]))
    return lambda rows: evidence(
        first.log_probabilities(pool, rows),
        on_device(pool.y[rows]),
        confusion,
        on_device(rows >= noisy),
    )
