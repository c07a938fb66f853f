"""What a task hands back."""

from typing import NamedTuple

from torch import Tensor

from bros_core._result import Cell

Table = dict[str, list[Cell]]


class Outcome(NamedTuple):
    metrics: dict[str, float]
    hyperparameters: Table
    tensors: dict[str, Tensor]
    """The trained model, with whatever prepares its inputs."""
