"""A plug-in's task."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from bros_core._data import UNSTORABLE, Dataset, LabelledData, TextData
from bros_core._engine import evaluating, seeded
from bros_core._errors import BrosError
from bros_core._plugins import Objective, TaskContext
from bros_core._recursion import problem_from_losses, stream_seed
from bros_core._result import Cell
from bros_core._spec import TASKS, Job, window_length
from bros_core._tasks.shared.labelled.splits import make_splits
from bros_core._tasks.shared.text.corpus import split_text
from bros_core._training import Outcome, Table, Trainer, build_model


class PluginTask:
    def __init__(self, spec: Job, data: Dataset, device: torch.device) -> None:
        plugin = TASKS[spec.task]
        if isinstance(data, LabelledData):
            splits = make_splits(data, spec)
            data = replace(data, train=splits.train, validation=splits.validation, test=splits.test)
        elif isinstance(data, TextData):
            data = replace(
                data, **split_text(data, window_length(spec), spec.version).as_arrays(), rows={}
            )
        context = TaskContext(
            spec=spec,
            options=plugin.options.model_validate(spec.task_options),
            data=data,
            device=device,
            build_model=partial(
                build_model,
                spec.model,
                seed=spec.seed,
                device=device,
                storage=spec.storage,
                version=spec.version,
            ),
        )
        with seeded(stream_seed(spec.seed, "model"), device):
            own: Objective = plugin.build(context)
        self._spec, self._objective, self.total_steps = spec, own, spec.steps
        losses = (own.train_loss, own.train_batches), (own.validation_loss, own.validation_batches)
        self.problem = problem_from_losses(own.model, own.hyperparameters, *losses, spec)

    def run(self, trainer: Trainer) -> Outcome:
        objective = self._objective
        # A DataLoader shuffles with the global generator.
        with seeded(stream_seed(self._spec.seed, "train"), trainer.device):
            metrics = trainer.train(self.problem, self._spec, objective.evaluate)[-1]
        with torch.no_grad(), evaluating(objective.model):
            metrics |= objective.final_metrics()
            table = _checked(objective.table())
        return Outcome(metrics, table, {"model": objective.model.state_dict()})


def _checked(columns: Mapping[str, Sequence[Any]]) -> Table:
    table = {_text(name): [_cell(value) for value in values] for name, values in columns.items()}
    if len({len(values) for values in table.values()}) != 1:
        raise BrosError("The plug-in's table must have one or more columns, all of one length")
    return table


def _cell(value: Any) -> Cell:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else _text(value)


def _text(value: object) -> str:
    return UNSTORABLE.sub("?", str(value))
