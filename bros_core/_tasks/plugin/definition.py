"""What a package offers through the entry point `bros.tasks`, and its definition as a task."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel

from bros_core._data import Dataset
from bros_core._definitions import TaskDefinition
from bros_core._objective import Objective
from bros_core._spec import Job, NoOptions

if TYPE_CHECKING:
    import torch
    from torch import nn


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
        return TaskDefinition(
            name=name,
            title=name,
            summary="a plug-in",
            code=f"{__package__}.problem:PluginTask",
            plugin=self,
            **{key: getattr(self, key) for key in ("models", "data", "options", "defaults")},
        )


@dataclass(frozen=True, kw_only=True)
class TaskContext:
    spec: Job
    options: Any
    data: Dataset
    """With the job's splits, and any label noise."""
    device: torch.device
    build_model: Callable[[tuple[int, ...], int], nn.Module]
    """The spec's model on the device, from one input's shape and the number of outputs."""
