"""What a task is and what it hands back, and how tasks and models are built from a spec."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from bros_core._data import Dataset
from bros_core._engine import SegmentedModel, seeded, store_in_bf16
from bros_core._recursion import Problem, stream_seed
from bros_core._result import Cell
from bros_core._spec import MODELS, TASKS, Job, ModelSpec
from bros_core._training.trainer import Trainer

Table = dict[str, list[Cell]]


Saved = dict[str, Tensor] | Callable[[Path], None]
"""Tensors, under a file's stem. Or what writes a file, under its name, or a folder to zip."""


class Outcome(NamedTuple):
    metrics: dict[str, float]
    hyperparameters: Table
    files: dict[str, Saved]
    """`model` includes whatever prepares its inputs."""
    versions: Mapping[str, str] = {}
    """Of models that it chose itself."""


class Task(Protocol):
    @property
    def total_steps(self) -> int:
        """Of all the models that it trains."""

    @property
    def problem(self) -> Problem: ...

    def run(self, trainer: Trainer) -> Outcome: ...


SHAPES_ONLY = ContextVar("weightless", default=False)
BF16_STORAGE = ContextVar("narrow", default=False)
"""The model that is being built will be stored in bf16, and may as well load its weights so."""
VERSION = ContextVar("version", default=2)
"""That of the spec whose model is being built. The first has no prefixes, pooling or BOS."""


@contextmanager
def without_weights() -> Iterator[None]:
    """Within it only a model's shape is wanted, so pretrained weights are not fetched."""
    token = SHAPES_ONLY.set(True)
    try:
        yield
    finally:
        SHAPES_ONLY.reset(token)


def build_task(spec: Job, dataset: Dataset, device: torch.device) -> Task:
    """`dataset` must have passed `check_fit`."""
    task: Task = TASKS[spec.task].load()(spec, dataset, device)
    return task


def build_model(
    spec: ModelSpec,
    shape: tuple[int, ...],
    outputs: int,
    seed: int,
    device: torch.device,
    storage: str = "full",
    version: int = 2,
) -> SegmentedModel:
    build, token = MODELS[spec.name].load(), BF16_STORAGE.set(storage == "bf16")
    rules = VERSION.set(version)
    try:
        # Built on the CPU, so that one seed gives the same start on every device.
        with seeded(stream_seed(seed, "model"), torch.device("cpu")):
            model: SegmentedModel = build(spec, shape, outputs)
    finally:
        BF16_STORAGE.reset(token)
        VERSION.reset(rules)
    if storage != "bf16":
        return model.to(device)
    store_in_bf16(model)
    # torch may put plain parameters in the place of those that it moves.
    store_in_bf16(model.to(device), loaded_in_bf16=True)
    return model
