"""Keeps the model with the best validation accuracy, and says when to give up."""

import math
from typing import ClassVar

from torch import nn

from bros_core._tasks.reweighting.definition import EarlyStopping
from bros_core._training import Metrics


class BestCheckpoint:
    SAVED: ClassVar = {
        "state": "_state",
        "best": "_best",
        "last_gain": "_last_gain",
        "last_gain_step": "_last_gain_step",
        "metrics": "metrics",
    }

    def __init__(self, model: nn.Module, rule: EarlyStopping | None) -> None:
        self._model, self._rule = model, rule
        self._state = {name: t.to("cpu", copy=True) for name, t in model.state_dict().items()}
        self._best = self._last_gain = -math.inf
        self._last_gain_step = 0
        self.metrics: Metrics = {}

    def should_stop(self, step: int, metrics: Metrics) -> bool:
        accuracy = metrics["validation_accuracy"]
        if accuracy >= self._best:
            self._best, self.metrics = accuracy, metrics | {"best_step": step}
            for name, tensor in self._model.state_dict().items():
                self._state[name].copy_(tensor)
        if self._rule is None:
            return False
        if accuracy > self._last_gain + self._rule.min_improvement:
            self._last_gain, self._last_gain_step = accuracy, step
        return step >= max(self._rule.min_steps, self._last_gain_step + self._rule.patience)

    def restore(self) -> None:
        for name, tensor in self._model.state_dict().items():
            tensor.copy_(self._state[name])
