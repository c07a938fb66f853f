"""What a package offers through the entry points `bros.models` and `bros.tasks`.

The server loads these descriptions to check specs, so nothing here imports torch.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel

from bros_core._data import Dataset
from bros_core._definitions import ModelDefinition, TaskDefinition
from bros_core._spec import Job

if TYPE_CHECKING:
    import torch
    from torch import Tensor, nn


class NoOptions(BaseModel):
    pass


@dataclass(frozen=True, kw_only=True)
class ModelPlugin:
    build: Callable[[Any, tuple[int, ...], int], nn.Module]
    """From the options, one input's shape and the number of outputs, a module that gives logits."""
    tasks: Sequence[str]
    options: type[BaseModel] = NoOptions
    """Checks a spec's `model.options`."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Fields of the spec, such as `stepsizes`, that suit this model."""

    def _define(self, name: str) -> ModelDefinition:
        code, presets = "bros_core._models.plugin:PluginModel", {"small": {"sequence_length": 64}}
        return ModelDefinition(name=name, code=code, presets=presets, **vars(self))


@dataclass(frozen=True, kw_only=True)
class TaskPlugin:
    build: Callable[[TaskContext], Objective]
    models: Sequence[str]
    """The first is the default."""
    data: Literal["labelled", "text"] = "labelled"
    options: type[BaseModel] = NoOptions
    """Checks a spec's `task_options`."""
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def _define(self, name: str) -> TaskDefinition:
        code = "bros_core._tasks.plugin:PluginTask"
        return TaskDefinition(name=name, title=name, code=code, **vars(self))


@dataclass(frozen=True, kw_only=True)
class TaskContext:
    spec: Job
    options: Any
    data: Dataset
    """With the job's splits, and any label noise."""
    device: torch.device
    build_model: Callable[[tuple[int, ...], int], nn.Module]
    """The spec's model on the device, from one input's shape and the number of outputs."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The arguments of `solve`, and what to report."""

    model: nn.Module
    hyperparameters: Tensor | Iterable[Tensor]
    train_loss: Callable[[Any], Tensor]
    validation_loss: Callable[[Any], Tensor]
    train_batches: Iterable[Any]
    validation_batches: Iterable[Any]
    table: Callable[[], Mapping[str, Sequence[str | int | float | None]]]
    """The learned hyperparameters, as named columns of one length."""
    evaluate: Callable[[], Mapping[str, float]] = dict
    final_metrics: Callable[[], Mapping[str, float]] = dict
