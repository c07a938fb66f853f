"""What a task is, and what it hands back."""

from typing import NamedTuple, Protocol

from torch import Tensor

from bros_core._recursion.problem import Problem
from bros_core._recursion.training import Trainer
from bros_core._result import Cell

Table = dict[str, list[Cell]]


class Outcome(NamedTuple):
    metrics: dict[str, float]
    hyperparameters: Table
    files: dict[str, dict[str, Tensor]]
    """Tensors to save, by the file's stem. `model` includes whatever prepares its inputs."""


class Task(Protocol):
    problem: Problem
    total_steps: int
    """Of all the models that it trains."""

    def run(self, trainer: Trainer) -> Outcome: ...
