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
    """A model for the entry point `bros.models`."""

    build: Callable[[Any, tuple[int, ...], int], nn.Module]
    """Takes the options, one input's shape and the number of outputs. Returns a module on the CPU,
    which maps a batch to logits or to an object with `.logits`."""
    tasks: Sequence[str]
    options: type[BaseModel] = NoOptions
    """A Pydantic model that checks a spec's `model.options`."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Fields of the spec, laid over the defaults of the task's last built-in model."""

    def _define(self, name: str) -> ModelDefinition:
        code, presets = "bros_core._models.plugin:PluginModel", {"small": {"sequence_length": 64}}
        return ModelDefinition(name=name, code=code, presets=presets, **vars(self))


@dataclass(frozen=True, kw_only=True)
class TaskPlugin:
    """A task for the entry point `bros.tasks`."""

    build: Callable[[TaskContext], Objective]
    """From a `TaskContext` to an `Objective`. torch's global generator is seeded from the job."""
    models: Sequence[str]
    """The first is the default."""
    data: Literal["labelled", "text"] = "labelled"
    """`labelled` or `text`."""
    options: type[BaseModel] = NoOptions
    """Checks a spec's `task_options`."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """As in `ModelPlugin`."""

    def _define(self, name: str) -> TaskDefinition:
        code = "bros_core._tasks.plugin:PluginTask"
        return TaskDefinition(name=name, title=name, code=code, **vars(self))


@dataclass(frozen=True, kw_only=True)
class TaskContext:
    """What a task's `build` is given, with the checked `options`."""

    spec: Job
    options: Any
    data: Dataset
    """`train`, `validation` and `test`, with any label noise. Labelled data has `classes`, and a
    split has the arrays `x`, unscaled, and `y`, as positions in `classes`. Its last two splits may
    be None. Text has `domains` and `vocabulary_size`, and a split maps a domain to its tokens."""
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
    """Returns what was learned, as named columns of one length."""
    evaluate: Callable[[], Mapping[str, float]] = dict
    final_metrics: Callable[[], Mapping[str, float]] = dict
    """Figures to take once at the end, such as those on test data."""
