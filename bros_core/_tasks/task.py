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
    tensors: dict[str, Tensor]
    """The trained model, with whatever prepares its inputs."""


class Task(Protocol):
    problem: Problem

    def run(self, trainer: Trainer) -> Outcome: ...
