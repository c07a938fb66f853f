"""What a package offers through the entry point `bros.models`, and its definition as a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from bros_core._definitions import ModelDefinition
from bros_core._spec import NoOptions

if TYPE_CHECKING:
    from torch import nn


@dataclass(frozen=True, kw_only=True)
class ModelPlugin:
    build: Callable[[Any, tuple[int, ...], int], "nn.Module"]
    """From the options, one input's shape and the number of outputs, a module that gives logits."""
    tasks: Sequence[str]
    options: type[BaseModel] = NoOptions
    """Checks a spec's `model.options`."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Fields of the spec, such as `stepsizes`, that suit this model."""

    def _define(self, name: str) -> ModelDefinition:
        return ModelDefinition(
            name=name,
            summary="a plug-in",
            code=f"{__package__}.network:PluginModel",
            presets={"small": {"sequence_length": 64}},
            plugin=self,
            **{key: getattr(self, key) for key in ("tasks", "options", "defaults")},
        )
